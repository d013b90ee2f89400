# List the recipes.
default:
    @just --list

# Build ./remuda.
build:
    CGO_ENABLED=0 go build -o remuda .

# Run the tests; arguments go to `go test`, as in `just test -run Scan`.
test *args:
    go test ./... {{ args }}

# Vet and lint, with and without failpoints.
lint:
    .ci/run lint

# Run the headline workload beside Redis, and print both with their ratio.
bench *args:
    go run ./cli/internal/bench/compare {{ args }}

# Build static archives with checksums into ./dist; by default for Linux and macOS, on amd64 and arm64.
dist *targets:
    scripts/dist {{ targets }}

# Check an archive, `go install` and an import of the client, outside the checkout.
check-install:
    scripts/check-install
