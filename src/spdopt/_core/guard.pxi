# Ctrl-C can land on the first line of any Python function, so a context manager that is written
# in Python may never get to clean up. It cannot land here.
#
# Needs: nothing.


cdef class Guard:
    """A context manager that calls `begin`, and then `end` whatever happens.

    `end` is called again if it is interrupted, so it must be safe to repeat.
    """

    cdef object begin, end

    def __init__(self, begin, end):
        self.begin, self.end = begin, end

    cdef finish(self):
        try:
            self.end()
        except BaseException:
            self.end()
            raise

    def __enter__(self):
        try:
            return self.begin()
        except BaseException:
            self.finish()
            raise

    def __exit__(self, kind, error, traceback):
        self.finish()
