"""Thread limits hold inside a job, and are restored after it."""

from threadpoolctl import threadpool_info, threadpool_limits

from zoo.common.threads import one_thread, serial_blas, thread_count


def blas_threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


def test_limits_last_until_the_later_of_two_overlapping_jobs_ends(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    with serial_blas(), threadpool_limits(2):
        first, second = one_thread(), one_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert (blas_threads(), thread_count()) == ({1}, 1)
        second.__exit__(None, None, None)
        assert (blas_threads(), thread_count()) == ({2}, 3)
