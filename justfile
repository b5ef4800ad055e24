# Shorthands for everyday commands. Each works without just, too.

set positional-arguments

# List the recipes
default:
    @just --list

# Build ./ovc
build:
    CGO_ENABLED=0 go build ./cmd/ovc

# Compile and synthesize a made-up VM
demo:
    go run ./cmd/ovc demo

# Install what the tests need and run them
test *packages:
    scripts/test "$@"

# Run gofmt, go vet and golangci-lint
lint *packages:
    scripts/lint "$@"

# Format the code
fmt:
    gofmt -w .

# Run one fuzz target
fuzz package target time="30s":
    go test "$1" -run '^$' -fuzz "^$2\$" -fuzztime "$3"

# Measure ovc and its peers on real VMs
bench *args:
    go run ./bench "$@"

# Run everything that CI runs
ci:
    .ci/run
