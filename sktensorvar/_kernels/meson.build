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

kernels = [
  'covariance',
  'density',
  'gaussian',
  'gig',
  'margins',
  'minnesota',
  'mixture',
  'paths',
  'regression',
  'shrinkage',
  'streams',
  'system',
  'volatility',
]

foreach name : kernels
  py.extension_module(
    name,
    name + '.pyx',
    cython_args: cython_args,
    c_args: c_args,
    dependencies: [numpy_headers, numpy_random, libm],
    subdir: 'sktensorvar/_kernels',
    install: true,
  )
  py.install_sources(name + '.pyi', subdir: 'sktensorvar/_kernels')
endforeach

py.install_sources('__init__.py', subdir: 'sktensorvar/_kernels')
