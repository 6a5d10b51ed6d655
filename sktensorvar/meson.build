# Every Python file and data file is installed, so a new module needs no line here.
install_subdir(
  meson.current_source_dir(),
  install_dir: py.get_install_dir(),
  install_tag: 'python-runtime',
  exclude_directories: ['_kernels'],
  exclude_files: ['meson.build'],
)

subdir('_kernels')
