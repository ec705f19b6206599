# The three processes in three containers, which share sockets and have no network.
x-node: &node
  build: { context: .., dockerfile: deploy/Dockerfile }
  network_mode: none
  read_only: true
  init: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  ulimits: { rtprio: 50 }
  volumes:
    - sockets:/run/gpc-hil
    - cache:/var/cache/gpc-hil
    - records:/var/lib/gpc-hil

services:
  plant:
    <<: *node
    command: [plant, paper, --set, link.directory=/run/gpc-hil, --out, /var/lib/gpc-hil]
  estimator:
    <<: *node
    command: [estimator, paper, --set, link.directory=/run/gpc-hil]
    restart: on-failure:10
  controller:
    <<: *node
    command: [controller, paper, --set, link.directory=/run/gpc-hil]
    restart: on-failure:10

volumes:
  sockets:
  cache:
  records:
