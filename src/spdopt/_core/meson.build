cc = meson.get_compiler('c')

# Cython runs as a plain program, as Meson takes many seconds to test it as a language. These
# targets come first, so that the longest chain of the build starts first.
cython = find_program('cython')
checks = get_option('boundscheck') ? 'True' : 'False'
directives = [
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checks,
  '-Xinitializedcheck=' + checks,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xcpow=True',
  '-Xauto_pickle=False',
  '-Xbinding=False',
]
generated = {}
foreach name : ['kernels', 'routines']
  generated += {
    name: custom_target(
      input: name + '.pyx',
      output: name + '.c',
      depfile: name + '.c.dep',
      command: [cython, '--fast-fail', '--depfile', directives, '@INPUT@', '-o', '@OUTPUT@'],
    ),
  }
endforeach

subdir('vectorised')

# `kernels` is large and mostly passes arrays on, so it gets the level that compiles fastest.
foreach name, level : {'kernels': '1', 'routines': '3'}
  py.extension_module(
    name,
    generated[name],
    c_args: dispatch_args,
    dependencies: cc.find_library('m', required: false),
    include_directories: [vectorised_headers, include_directories('markov')],
    link_with: tile_libraries,
    override_options: ['optimization=' + level],
    subdir: 'spdopt/_core',
    install: true,
  )
  py.install_sources(name + '.pyi', subdir: 'spdopt/_core')
endforeach
py.install_sources('__init__.py', subdir: 'spdopt/_core')
