# Environment variables, read as often as a pass is made.
#
# Needs: nothing.


def environment(str name):
    """As ``os.environ.get``, which takes long to find that a name is not set."""
    cdef const char* value = getenv(name.encode())
    return None if value == NULL else value.decode(errors="replace")
