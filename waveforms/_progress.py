"""The progress bar of every long job."""

from tqdm import tqdm


def progress_bar(
    progress: bool | None, total: int, unit: str = "it", done: int = 0, scaled: bool = False
) -> tqdm:
    """A bar that leaves no trace. With `progress` None, it shows only on a terminal."""
    hidden = None if progress is None else not progress
    return tqdm(total=total, initial=done, unit=unit, unit_scale=scaled, disable=hidden, leave=False)
