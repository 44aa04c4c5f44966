"""A build's result, from the cache wherever it is sure to be the same."""

from concurrent.futures import Executor

from ..arrays.gather import Array
from ..runtime import cache as stored
from ..values.result import Result
from .options import BuildOptions
from .solve import solve


def build_result(
    array: Array,
    choices: BuildOptions,
    *,
    jobs: int | None,
    executor: Executor | None,
    use_cache: bool,
) -> Result:
    """Solve, or take the result from the cache if all that decides it is the same."""
    key = stored.digest("result", choices.key_for(array)) if use_cache else None
    if not key or (result := stored.load(key)) is None:
        result = solve(array, choices, jobs=jobs, executor=executor, use_cache=use_cache)[0]
        if key:
            stored.store(key, result)
    return result
