# The vector kernels, once for each instruction set. Only these objects get the flags,
# and dispatch.h reaches them only on a CPU that has the instructions.
has_vectors = cc.compiles(
  'typedef double v __attribute__((vector_size(16))); v f(v a) { return a * 2.0; }',
  name: 'vector extensions',
)
tile_sets = {}
if get_option('tile').require(has_vectors).allowed()
  tile_sets += {'baseline': ['-DVL=2']}
  # On Windows, GCC does not align the stack for wide vectors.
  if host_machine.cpu_family() == 'x86_64' and (host_machine.system() != 'windows' or cc.get_id() != 'gcc')
    tile_sets += {
      'avx2': ['-DVL=4', '-mavx2', '-mfma'],
      'avx512': ['-DVL=8', '-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma', '-mprefer-vector-width=512'],
    }
  endif
endif

tile_libraries = []
dispatch_args = []
foreach name, flags : tile_sets
  arguments = []
  foreach flag : flags + ['-DISA=' + name, '-ffp-contract=fast']
    arguments += (cc.get_id() == 'clang-cl' ? '/clang:' : '') + flag
  endforeach
  tile_libraries += static_library(
    'tile_' + name,
    'all.c',
    c_args: arguments + (cc.get_id().contains('clang') ? ['-Wno-pass-failed'] : []),
    override_options: ['optimization=2'],  # level 3 would vectorise the cold loops, slowly
    gnu_symbol_visibility: 'hidden',
  )
  dispatch_args += '-DSPD_HAVE_' + name.to_upper()
endforeach
vectorised_headers = include_directories('.')
