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

kernels = [
  'column_sizes',
  'covariance',
  'dense',
  'density',
  'equations',
  'future_variances',
  'gaps',
  'gaussian',
  'gig',
  'lags',
  'margins',
  'mdgdp',
  'mgp',
  'minnesota',
  'mixture',
  'outliers',
  'paths',
  'quadrature',
  'regression',
  'shears',
  'shrinkage',
  'streams',
  'system',
  'tails',
  'variances',
  'vector',
  'volatility',
]

foreach name : kernels
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    link_with: name == 'vector' ? routines : [],
    dependencies: [numpy_headers, numpy_random, libm],
    subdir: 'sktensorvar/_kernels',
    install: true,
  )
  py.install_sources(name + '.pyi', subdir: 'sktensorvar/_kernels')
endforeach

py.install_sources('__init__.py', subdir: 'sktensorvar/_kernels')
