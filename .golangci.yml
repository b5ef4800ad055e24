version: "2"

run:
  allow-parallel-runners: true
  relative-path-mode: gomod

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - depguard

  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        # Nothing can be lost by closing these.
        - (io.ReadCloser).Close
        - (*compress/gzip.Reader).Close
        - (*ovc.example/ovc/image.File).Close
        - (net.Conn).Close
        - (net.Listener).Close

    depguard:
      rules:
        runtime:
          files:
            - ${base-path}/overlay/**
            - ${base-path}/remote/**
            - ${base-path}/synth/**
            - "!$test"
          deny:
            - {pkg: ovc.example/ovc/analyze, desc: &runtime the runtime imports nothing of the compiler}
            - {pkg: ovc.example/ovc/compile, desc: *runtime}
            - {pkg: ovc.example/ovc/emit, desc: *runtime}
            - {pkg: ovc.example/ovc/memscan, desc: *runtime}
            - {pkg: ovc.example/ovc/semantic, desc: *runtime}
        report:
          files:
            - $all
            - "!${base-path}/cmd/**"
            - "!${base-path}/report/**"
            - "!$test"
          deny:
            - {pkg: ovc.example/ovc/report, desc: only cmd imports report}

  exclusions:
    rules:
      # A deferred Close is for what was only read, or for giving up. Code that
      # writes calls Close itself and checks the error.
      - linters: [errcheck]
        source: '^\s*defer .*\.Close\(\)'
      # A deferred RemoveAll clears a temporary folder.
      - linters: [errcheck]
        source: '^\s*defer os\.RemoveAll\('
      - linters: [errcheck]
        path: _test\.go$
        text: Close` is not checked
