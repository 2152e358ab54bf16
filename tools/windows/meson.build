# The vector kernels and server.c, without Python. check.py copies the kernels' folder here.
project('kernels', 'c', default_options: ['buildtype=release', 'c_std=c11'])
cc = meson.get_compiler('c')
subdir('vectorised')
static_library('server', 'server.c', c_args: dispatch_args, include_directories: vectorised_headers)
