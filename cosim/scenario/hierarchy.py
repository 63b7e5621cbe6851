"""Who follows whom, and who commands which device."""

from collections.abc import Collection, Mapping

from cosim.errors import hint, listing
from cosim.scenario.problems import Key, Problems
from cosim.scenario.schema import Post


def ancestors(
    posts: Mapping[str, Post], agents: Collection[str], problems: Problems, keys: Mapping[str, Key]
) -> dict[str, list[str]]:
    """Each agent's parent, its parent's parent and so on. `agents` also names those whose entry has a mistake.

    `keys` tells where each agent was written.
    """
    lines = {}
    for name, post in posts.items():
        if post.parent is not None and post.parent not in agents:
            others = [other for other in agents if other != name]
            problems.add((*keys[name], "parent"), f"there is no agent {post.parent!r}.{hint(post.parent, others)}")
        line, parent = [name], post.parent
        while parent is not None and parent in posts and parent not in line:
            line.append(parent)
            parent = posts[parent].parent
        if parent == name:
            problems.add((*keys[name], "parent"), f"goes round in a circle: {' follows '.join([*line, name])}")
        lines[name] = line[1:]
    return lines


def commands(
    posts: Mapping[str, Post],
    above: Mapping[str, list[str]],
    devices: Collection[str],
    problems: Problems,
    keys: Mapping[str, Key],
    powerless: Collection[str] = (),
) -> dict[str, list[str]]:
    """The devices of each agent. A device has at most one commander, and one without power needs none."""
    commander: dict[str, str] = {}
    for name, post in posts.items():
        for index, device in enumerate(post.devices or ()):
            key = (*keys[name], "devices", index)
            if device not in devices:
                problems.add(key, f"there is no device {device!r}.{hint(device, devices)}")
            elif commander.setdefault(device, name) != name:
                problems.add(key, f"{device!r} already has the commander {commander[device]!r}")

    unlisted = [device for device in devices if device not in commander]
    open_posts = [name for name, post in posts.items() if post.devices is None]
    superiors = {superior for name in open_posts for superior in above[name]}
    lowest = [name for name in open_posts if name not in superiors]
    if len(lowest) > 1:
        unlisted = [device for device in unlisted if device not in powerless]
    if unlisted and len(lowest) > 1:
        problems.add(
            keys[lowest[1]],
            f"{listing(lowest)} stand side by side without `devices`, so it is not clear who commands "
            f"{listing(unlisted)}. List their `devices`, or make one the `parent` of another",
        )
    elif lowest:
        commander |= dict.fromkeys(unlisted, lowest[0])

    commanded: dict[str, list[str]] = {name: [] for name in posts}
    for device, name in commander.items():
        commanded[name].append(device)
    return commanded
