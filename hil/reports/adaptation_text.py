"""What is said of a law's adaptation: over the parameters' support, and in flights."""

from hil.reports.terminal import Report, describe
from plant_sim.model.model import Model

_EFFECTS = {"pays": "it pays", "harms": "it does harm", "unclear": "it makes no clear difference"}


def adaptation_text(found: Report) -> str:
    low, high = found["interval_95"]
    return (
        f"{_EFFECTS[found['effect']]}: a flight costs {found['cost_ratio']:.4g} times as much as "
        f"with none ({low:.4g} to {high:.4g}), and {found['recovered']:,} of {found['runs']:,} "
        f"recover, against {found['recovered_without']:,}"
    )


def support_facts(model: Model, support: Report) -> dict[str, str]:
    facts = {}
    for key, title in (("known", "truth known"), ("at_prior", "estimate at prior")):
        each = support[key]
        worst = (
            "is unstable"
            if each["worst_ratio"] is None
            else f"costs {each['worst_ratio']:.4g} times"
        )
        mean = f", at {each['mean_ratio']:.4g} times the least cost" if each["mean_ratio"] else ""
        where = f"worst: {describe(model, each['worst'])}, which {worst}"
        facts[title] = f"{each['stable']:.1%} is stable{mean}\n{where}"
    return facts | {"trims": f"{support['trimmable']:.1%} is within the actuators' travel"}
