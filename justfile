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

# Run every fuzz target, or those of some packages
fuzz *args:
    scripts/fuzz "$@"

# Check that the Go API, the command line and the JSON are compatible; or renew their lists
api *args:
    scripts/api "$@"

# Write docs/commands.md from the commands' help
reference:
    go test ./cmd/ovc -run TestReference -update

# Build the binaries and the Debian packages in dist/
release *args:
    scripts/release "$@"

# Measure ovc and its peers on real VMs
bench *args:
    go run ./bench "$@"

# Run everything that CI runs
ci:
    .ci/run
