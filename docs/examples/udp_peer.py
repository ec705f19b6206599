"""A stand-alone simulator for the `udp` source: the F-8, in lock-step. Usage: udp_peer.py [PORT]"""

import socket
import sys

PORT = int(sys.argv[1]) if sys.argv[1:] else 5500
DT, DURATION = 0.01, 12.0

link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
link.settimeout(0.2)


def exchange(time, state):
    """Send a sample until it is answered, so that either side may start first."""
    stamp = f"{time:.2f}"
    for _ in range(600):
        link.sendto(f"{stamp},{state[0]},{state[1]},{state[2]}\n".encode(), ("127.0.0.1", PORT))
        try:
            while (answer := link.recv(1024).decode().split(","))[0] != stamp:
                pass
            return float(answer[1])
        except TimeoutError:
            continue
    sys.exit("no answer")


a, theta, q, elevator = 0.436, 0.0, 0.0, 0.0
for tick in range(round(DURATION / DT) + 1):
    answer = exchange(tick * DT, (a, theta, q))
    for _ in range(10):
        da = -0.877 * a + q + 0.47 * a**2 - 0.088 * a * q - 0.019 * theta**2 + 3.846 * a**3
        da += -(a**2) * q + (0.28 * a**2 - 0.215) * elevator
        dq = -4.208 * a - 0.396 * q - 0.47 * a**2 - 3.564 * a**3
        dq += (6.265 * a**2 - 20.967) * elevator
        a, theta, q = a + da * DT / 10, theta + q * DT / 10, q + dq * DT / 10
    elevator = answer  # it acts one sample later: run.delay_ticks = 1
print(f"alpha ends at {a:.4f} rad")
