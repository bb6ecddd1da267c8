- id: corrlock
  name: corrlock
  description: Reports the data races and locking bugs that a commit brings in.
  entry: corrlock check --since HEAD
  # It needs libclang and the project's compile commands, so it is the installed corrlock that runs.
  language: system
  files: \.[ch]$
  pass_filenames: false
  require_serial: true
