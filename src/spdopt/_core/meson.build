cc = meson.get_compiler('c')

# The vector kernels, once for each instruction set. Only these objects get the flags,
# and dispatch.h reaches them only on a CPU that has the instructions.
has_vectors = cc.get_argument_syntax() == 'gcc' and cc.compiles(
  'typedef double v __attribute__((vector_size(16))); v f(v a) { return a * 2.0; }',
  name: 'vector extensions',
)
tile_sets = {}
if get_option('tile').require(has_vectors).allowed()
  tile_sets += {'baseline': ['-DVL=2']}
  # MinGW does not align the stack for wide vectors.
  if host_machine.cpu_family() == 'x86_64' and host_machine.system() != 'windows'
    tile_sets += {
      'avx2': ['-DVL=4', '-mavx2', '-mfma'],
      'avx512': ['-DVL=8', '-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma', '-mprefer-vector-width=512'],
    }
  endif
endif

tile_libraries = []
dispatch_args = []
foreach name, flags : tile_sets
  tile_libraries += static_library(
    'tile_' + name,
    'vectorised.c',
    c_args: flags + ['-DISA=' + name, '-ffp-contract=fast'] + cc.get_supported_arguments('-Wno-pass-failed'),
    override_options: ['optimization=2'],  # level 3 would vectorise the cold loops, slowly
    gnu_symbol_visibility: 'hidden',
  )
  dispatch_args += '-DSPD_HAVE_' + name.to_upper()
endforeach

checks = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checks,
  '-Xinitializedcheck=' + checks,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xcpow=True',
  '-Xauto_pickle=False',
  '-Xbinding=False',
]

# `kernels` is large and mostly passes arrays on, so it gets the level that compiles fastest.
foreach name, level : {'kernels': '1', 'routines': '3'}
  py.extension_module(
    name,
    name + '.pyx',
    c_args: dispatch_args,
    cython_args: cython_args,
    dependencies: cc.find_library('m', required: false),
    link_with: tile_libraries,
    override_options: ['optimization=' + level],
    subdir: 'spdopt/_core',
    install: true,
  )
  py.install_sources(name + '.pyi', subdir: 'spdopt/_core')
endforeach
py.install_sources('__init__.py', subdir: 'spdopt/_core')
