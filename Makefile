BIN       := $(CURDIR)/bin
VERSION   ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
PUBLIC     = $(shell go list ./... | grep -v -e /internal/ -e /cmd/ -e /integration)
FUZZTIME  ?= 30s

# SeaweedFS is built only if there is none on the PATH.
WEED ?= $(shell command -v weed || echo $(BIN)/weed)

# The race detector needs cgo, a C compiler and a platform that it supports.
RACE ?= $(shell go build -race -o /dev/null ./internal/bitset 2>/dev/null && echo -race)

# Each folder here is a module that `make lint` checks.
MODULES := . tools examples

# The packages that have code for particular systems, and the systems that they must compile for.
SYSTEM_PACKAGES := ./internal/vfs
SYSTEMS         := linux/386 darwin/arm64 windows/amd64 freebsd/amd64 netbsd/amd64 openbsd/amd64

.PHONY: build test test-race lint vet-systems api demo examples soak lifetime fuzz test-s3 build-bench bench bench-age bench-garbage bench-library charts dist clean

build:
	CGO_ENABLED=0 go build -o $(BIN)/ ./cmd/gcgen

test:
	go test ./...

test-race:
	$(if $(RACE),go test -race -short -timeout 40m ./...,@echo "The race detector is not available here.")

lint: $(BIN)/golangci-lint vet-systems
	@unformatted=$$(gofmt -l .); test -z "$$unformatted" || { echo "not formatted: $$unformatted"; exit 1; }
	@set -e; for module in $(MODULES); do echo "checking $$module"; \
		(cd $$module && go build -o /dev/null ./... && go vet ./... && $(BIN)/golangci-lint run --timeout 20m ./...); \
	done
	go -C tools test ./plain
	go -C tools run ./plain ..
	go -C tools run ./api ../docs/api.txt $(PUBLIC)

vet-systems:
	@set -e; for system in $(SYSTEMS); do echo "checking $$system"; \
		CGO_ENABLED=0 GOOS=$${system%/*} GOARCH=$${system#*/} go vet $(SYSTEM_PACKAGES); \
	done

api:
	go -C tools run ./api -w ../docs/api.txt $(PUBLIC)

demo: build
	go -C tools build -o $(BIN)/ ./rows
	@sh tools/demo.sh $(BIN)

examples:
	go -C examples test ./...
	go -C examples run ./ledger
	go -C examples run ./files
	go -C examples run ./notes
	go -C examples run ./sql -demo

soak:
	go test ./integration -timeout 2h -kills 1000 -seeds 1000 -seed $$(date +%s) -crashes 20 -stride 1 -pushes 150 -commits 300000 -rounds 2000
	go test ./prolly ./store ./table -timeout 2h -rapid.checks 2000

lifetime:
	go test ./integration -count 1 -v -timeout 2h -run Lifetime -days 1826 -daily 550 -chart $(CURDIR)/docs/lifetime.svg

# `go test` fuzzes one target at a time.
fuzz:
	@set -e; for dir in $$(grep -rl --include='*_test.go' '^func Fuzz' . | xargs -n1 dirname | sort -u); do \
		for target in $$(sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\).*/\1/p' $$dir/*_test.go); do echo "$$dir $$target"; \
			go test $$dir -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 10x; \
		done; \
	done

test-s3: $(WEED)
	go test ./integration -count 1 -v -timeout 1h -run 'S3|Remote' -stride 1 -weed $(WEED) -remote-rows 1000000 -pushes 5000

build-bench: build
	go -C tools build -o $(BIN)/ ./bench

bench: build-bench
	$(BIN)/bench $(BENCHFLAGS) tables history shapes scale writer chunks kv blocks

bench-age: build-bench
	$(BIN)/bench $(BENCHFLAGS) rolling log du ledger chain budget

bench-garbage:
	go test ./integration -timeout 1h -run '^$$' -bench Garbage -benchtime 1x

bench-library:
	go test ./integration -timeout 1h -run '^$$' -bench 'Read|WriteAndCommit|OneKeyCommit' -count 3
	go test ./integration -timeout 1h -run '^$$' -bench Watch -benchtime 300x
	go test ./integration -timeout 1h -run '^$$' -bench 'Collector|LargeEdit|History'
	go test ./integration -timeout 1h -run '^$$' -bench 'Sync|Ladder|Braid|ProofSize' -benchtime 1x

charts: build-bench
	$(BIN)/bench -charts docs disk

dist:
	rm -rf dist
	@set -e; for platform in $(PLATFORMS); do \
		name=gcgen-$(VERSION)-$${platform%/*}-$${platform#*/}; echo dist/$$name.tar.gz; \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} \
			go build -trimpath -ldflags '-s -w -X main.build=$(VERSION)' -o dist/$$name/ ./cmd/gcgen; \
		cp -R README.md docs dist/$$name/; tar -C dist -czf dist/$$name.tar.gz $$name; rm -r dist/$$name; \
	done
	cd dist && { sha256sum *.tar.gz 2>/dev/null || shasum -a 256 *.tar.gz; } >SHA256SUMS

clean:
	rm -rf bin dist

# These tools are pinned in modules of their own, so that users do not inherit them.
$(BIN)/golangci-lint: tools/lint/go.sum
	go -C tools/lint build -o $@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

$(BIN)/weed: tools/s3/go.sum
	go -C tools/s3 build -o $@ github.com/seaweedfs/seaweedfs/weed
