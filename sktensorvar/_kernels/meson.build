cc = meson.get_compiler('c')
cython = find_program(meson.get_compiler('cython').cmd_array()[0])

numpy_include = run_command(
  py, '-c', 'import numpy; print(numpy.get_include())', check: true,
).stdout().strip()
numpy_headers = declare_dependency(
  compile_args: ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_2_0_API_VERSION'],
)
numpy_random = cc.find_library('npyrandom', dirs: numpy_include / '..' / '..' / 'random' / 'lib')
libm = cc.find_library('m', required: false)

checked = get_option('boundscheck') ? 'True' : 'False'
cython_args = [
  '--force',
  '--fast-fail',
  '-Xlanguage_level=3',
  '-Xboundscheck=' + checked,
  '-Xinitializedcheck=' + checked,
  '-Xwraparound=False',
  '-Xcdivision=True',
  '-Xauto_pickle=False',
  '--shared=sktensorvar._kernels._cython_runtime',
]

# These let loops vectorise and fuse their multiply-adds. None reorders a sum, assumes that values
# are finite, or sets a floating-point mode.
c_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast')

# One copy of Cython's memoryview code serves every kernel, which shortens the build.
py.extension_module(
  '_cython_runtime',
  custom_target(
    output: '_cython_runtime.c',
    command: [cython, '-3', '--generate-shared=@OUTPUT@'],
  ),
  override_options: ['optimization=1'],
  subdir: 'sktensorvar/_kernels',
  install: true,
)

# The vector routines are built once for each instruction set, and one is picked at import.
builds = {'portable': ['-DLANES=2']}
with_avx = cc.has_multi_arguments('-mavx2', '-mfma', '-mavx512f') and cc.links(
  'int main(void) { return __builtin_cpu_supports("avx512f"); }',
)
if host_machine.cpu_family() == 'x86_64' and host_machine.system() != 'windows' and with_avx
  builds += {
    'avx2': ['-DLANES=4', '-mavx2', '-mfma'],
    'avx512': ['-DLANES=8', '-mavx512f', '-mfma'],
  }
  c_args += '-DWITH_AVX'
endif
routines = []
foreach name, flags : builds
  routines += static_library(
    name, 'simd/routines.c', c_args: c_args + flags + ['-DNAME=' + name + '_routines'], pic: true,
  )
endforeach

# Cython takes longer to start than to translate a kernel, so it is given several at a time.
batches = [
  ['contemporaneous', 'dense', 'equations', 'gaussian', 'streams', 'system', 'vector'],
  ['column_sizes', 'lags', 'margins', 'mdgdp', 'mgp', 'regression', 'shears', 'shrinkage'],
  ['gig', 'log_variances', 'minnesota', 'mixture_quantiles', 'student_multipliers', 'variances'],
  ['future_variances', 'gaps', 'guided_density', 'paths', 'quadrature', 'recursive', 'variance_paths'],
  ['group_scale', 'jump_draws', 'relocation', 'satellite_equations', 'shadows', 'steady_means'],
]
declarations = files(
  'blas.pxd',
  'equations.pxd',
  'floors.pxd',
  'gaussian.pxd',
  'gig.pxd',
  'hyperparameters.pxd',
  'quadrature.pxd',
  'regression.pxd',
  'relocation.pxd',
  'streams.pxd',
  'system.pxd',
  'variance_paths.pxd',
  'variances.pxd',
  'vector.pxd',
)

# Most of what Cython writes is glue, which -O3 only makes slow to compile.
kernel_args = c_args + cc.get_supported_arguments('-ftree-vectorize', '-fvect-cost-model=dynamic')

foreach names : batches
  sources = []
  outputs = []
  foreach name : names
    sources += name + '.pyx'
    outputs += name + '.c'
  endforeach
  translated = custom_target(
    input: sources,
    output: outputs,
    depend_files: declarations,
    command: [cython, cython_args, '@INPUT@', '-o', '@OUTDIR@'],
  )
  place = 0
  foreach name : names
    py.extension_module(
      name,
      translated[place],
      c_args: kernel_args,
      override_options: ['optimization=2'],
      link_with: name == 'vector' ? routines : [],
      dependencies: [numpy_headers, numpy_random, libm],
      subdir: 'sktensorvar/_kernels',
      install: true,
    )
    py.install_sources(name + '.pyi', subdir: 'sktensorvar/_kernels')
    place += 1
  endforeach
endforeach

py.install_sources('__init__.py', subdir: 'sktensorvar/_kernels')
