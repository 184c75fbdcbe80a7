from threadpoolctl import threadpool_limits

from ppl.inference.blas import _controller, single_threaded_blas


def threads():
    return {one["num_threads"] for one in _controller().select(user_api="blas").info()}


def test_the_limit_lasts_until_the_last_of_overlapping_users_leaves():
    with threadpool_limits(2, "blas"):
        before, first, second = threads(), single_threaded_blas(), single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before
