"""A small paper from start to end: can a learner look after a radio that overheats?

Usage: python examples/small_paper.py [FOLDER]. It takes about three minutes.
"""

import sys
from dataclasses import replace
from pathlib import Path

from stable_baselines3 import PPO

import aoi_gym


class Overheating(aoi_gym.Extension):
    """Each attempt heats the radio, and a hot one loses packets."""

    state = {"heat": "none"}
    cooling: float = 0.1

    def loses(self, user):
        return user.draw < user.heat

    def end(self, user):
        user.heat = (1 - self.cooling) * user.heat + 0.5 * user.sent


@aoi_gym.rule(feedback="ack")
def cool_first(user, threshold=(2, 40), heat=(0.05, 1.0), p=(0.05, 0.9)):
    return p if user.age >= threshold and user.heat < heat else 0


def write_paper(folder, steps=5_000_000, slots=20_000, rule=cool_first):
    scenario = aoi_gym.Scenario(6, 1, w=1, churn=0.002, extension=Overheating())
    task, agents = aoi_gym.suite.task(scenario, "ack"), []
    for seed in range(3):
        model = PPO("MlpPolicy", task.make_sb3_env(), seed=seed, **task.ppo_settings)
        agents.append(folder / f"seed{seed}.npz")
        aoi_gym.agents.save_policy(model.learn(steps), agents[-1])

    policies = {
        "PPO": agents,  # a list is one learner's training seeds
        "cool-first": rule,
        "PPO beside ALOHA": [aoi_gym.mix((agent, 2), ("aloha", 1)) for agent in agents],
        "ALOHA": "aloha",
    }
    # This also writes the table, as table_vs_erasure.tex.
    rows = aoi_gym.sweep(policies, scenario, erasure=[0, 0.1, 0.2, 0.3], slots=slots, out=folder)
    aoi_gym.plot(rows, x="erasure", column=True).savefig(folder / "erasure.pdf")
    aoi_gym.plot_policy(agents[0], replace(scenario, erasure=0.1)).savefig(folder / "policy.pdf")

    clean = {row["policy"]: row for row in rows if row["erasure"] == 0}
    found = aoi_gym.compare(clean["PPO"], clean["cool-first"])
    claim = "PPO has {:.2f} times the rule's age (95\\% interval {:.2f} to {:.2f}, $p = {:.2g}$)."
    lines = [
        r"\documentclass[twocolumn]{article} \usepackage{graphicx} \begin{document}",
        claim.format(found.ratio, *found.ci95, found.p_value),
        r"\begin{table}[h] \resizebox{\linewidth}{!}{\input{table_vs_erasure}} \end{table}",
        r"\par\noindent\includegraphics[width=\linewidth]{erasure}",
        r"\par\noindent\includegraphics[width=\linewidth]{policy}",
        r"\end{document}",
    ]
    (folder / "paper.tex").write_text("\n".join(lines), "utf-8")
    return found


if __name__ == "__main__":
    write_paper(Path(sys.argv[1] if sys.argv[1:] else "out/small_paper"))
