version: "2"

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, durationcheck, errorlint, exhaustive, forbidigo, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars, wastedassign]
  settings:
    errcheck:
      # A deferred Close ends reading, or follows a Sync that has been checked.
      exclude-functions:
        - (io.Closer).Close
        - (io.ReadCloser).Close
        - (*os.File).Close
        - (*github.com/gcgen/gcgen/repo.Repo).Close
        - (*github.com/gcgen/gcgen/repo.Tx).Close
        - (*github.com/gcgen/gcgen/store.Peer).Close
        - (*github.com/gcgen/gcgen/store.Snapshot).Close
        - (*github.com/gcgen/gcgen/store.Store).Close
    exhaustive:
      default-signifies-exhaustive: true
    forbidigo:
      forbid:
        - pattern: ^(fmt\.Print.*|print|println|panic|log\.(Print|Fatal|Panic).*|os\.Exit)$
          msg: a library never prints, panics or exits
        - pattern: ^os\.(Open|OpenFile|Create|ReadFile|WriteFile|ReadDir|Remove|RemoveAll|Rename|Mkdir|MkdirAll|Link)$
          msg: all file I/O passes internal/vfs
    depguard:
      # Imports run downward only. Each rule lists all of the module that a layer may import.
      rules:
        chunks:
          list-mode: lax
          files: ["**/chunks/*.go", "**/internal/cause/*.go", "**/internal/retry/*.go", "!$test"]
          deny: &upward
            - {pkg: github.com/gcgen/gcgen, desc: imports run downward only}
            - {pkg: github.com/aws, desc: only remote/s3 links a cloud SDK}
        pure:
          list-mode: lax
          files: ["**/walker/*.go", "**/internal/cache/*.go", "**/prolly/*.go", "**/blob/*.go", "**/tuple/*.go", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/chunks
            - github.com/gcgen/gcgen/internal/format/wire
        formats:
          list-mode: lax
          files: ["**/internal/format/**", "**/internal/vfs/*.go", "**/internal/bitset/*.go", "**/internal/scratch/*.go", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/chunks
            - github.com/gcgen/gcgen/internal/format/
            - github.com/gcgen/gcgen/internal/bitset
            - github.com/gcgen/gcgen/internal/cache
            - github.com/gcgen/gcgen/internal/cause
            - github.com/gcgen/gcgen/internal/vfs
        parts:
          list-mode: lax
          files: ["**/oldgen/*.go", "**/newgen/*.go", "**/internal/{tableset,remote,view,verify,repair,progress,web}/*.go", "**/internal/testing/**", "**/store/internal/**", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/chunks
            - github.com/gcgen/gcgen/walker
            - github.com/gcgen/gcgen/internal/
        engines:
          list-mode: lax
          files: ["**/internal/{collect,peer}/*.go", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/chunks
            - github.com/gcgen/gcgen/walker
            - github.com/gcgen/gcgen/oldgen
            - github.com/gcgen/gcgen/internal/
        collect:
          list-mode: lax
          files: ["**/internal/collect/*.go", "!$test"]
          deny:
            - {pkg: github.com/gcgen/gcgen/internal/remote, desc: the collector knows no remote}
            - {pkg: github.com/gcgen/gcgen/internal/peer, desc: the collector knows no remote}
        helpers:
          list-mode: lax
          files: ["!**/internal/testing/**", "!**/tools/**", "!$test"]
          deny:
            - {pkg: github.com/gcgen/gcgen/internal/testing, desc: the product links no test helper}
        store:
          list-mode: lax
          files: ["**/store/*.go", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/chunks
            - github.com/gcgen/gcgen/internal/
            - github.com/gcgen/gcgen/walker
            - github.com/gcgen/gcgen/oldgen
            - github.com/gcgen/gcgen/newgen
            - github.com/gcgen/gcgen/store/internal/
        repo:
          list-mode: lax
          files: ["**/repo/*.go", "**/repo/internal/*/*.go", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/chunks
            - github.com/gcgen/gcgen/internal/
            - github.com/gcgen/gcgen/store
            - github.com/gcgen/gcgen/prolly
            - github.com/gcgen/gcgen/tuple
            - github.com/gcgen/gcgen/walker
            - github.com/gcgen/gcgen/repo/internal/
        table:
          list-mode: lax
          files: ["**/table/*.go", "**/table/internal/**", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/chunks
            - github.com/gcgen/gcgen/internal/
            - github.com/gcgen/gcgen/store
            - github.com/gcgen/gcgen/prolly
            - github.com/gcgen/gcgen/repo$
            - github.com/gcgen/gcgen/table/internal/
        s3:
          list-mode: lax
          files: ["**/remote/s3/*.go", "!$test"]
          deny: *upward
          allow:
            - github.com/gcgen/gcgen/store
            - github.com/gcgen/gcgen/internal/retry
            - github.com/aws/
  exclusions:
    rules:
      - linters: [forbidigo]
        path: (_test\.go|^cmd/|^internal/vfs/|^tools/|^examples/)

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
