# List the recipes.
default:
    @just --list

# Build ./remuda.
build:
    CGO_ENABLED=0 go build -o remuda .

# Run the tests; arguments go to `go test`, as in `just test -run Scan`.
test *args:
    go test ./... {{ args }}

# Soak a cluster in faults, as root on Linux; more flags may follow, as in `just soak 1h -seed 7`.
soak duration="10m" *args:
    go test ./testcluster/internal/soak -run '^TestSoak$' -count=1 -v -timeout=0 -duration {{ duration }} {{ args }}

# Vet and lint, with and without failpoints.
lint:
    .ci/run lint

# Run the headline workload beside Redis, and print both with their ratio.
bench *args:
    go run ./cli/internal/bench/compare {{ args }}

# Rerun the paper's experiments, and rewrite their tables and plots in docs.
eval *args:
    go run ./cli/internal/bench/eval {{ args }}

# Build static archives with checksums into ./dist; by default for Linux and macOS, on amd64 and arm64.
dist *targets:
    scripts/dist {{ targets }}

# Check an archive, `go install` and an import of the client, outside the checkout.
check-install:
    scripts/check-install
