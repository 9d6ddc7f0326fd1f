name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    name: Linux, everything
    runs-on: ubuntu-24.04
    container: node:20-bookworm
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # The lock is tested against the first release.
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run
      - run: npm run test:platforms -- node20 node22 musl wine next

  systems:
    name: ${{ matrix.os }}, Node ${{ matrix.node }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04-arm, macos-latest, windows-latest]
        node: [20, 22, 24]
    defaults:
      run:
        shell: bash
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - run: npm ci
      - run: npm run test:platforms -- host esbuild
      # Without CI, tests that need a Redis server skip where there is none.
      - if: ${{ !cancelled() && runner.os != 'Windows' }}
        run: env -u CI npm test
      # The other folders lean on POSIX signals, file modes and Unix sockets.
      - if: ${{ !cancelled() && runner.os == 'Windows' }}
        run: env -u CI npm test -- test/base test/disk test/resp test/engine test/commands test/rdb test/aof test/cache test/namespaces

  alpine:
    name: Alpine, Node ${{ matrix.node }}
    runs-on: ubuntu-24.04
    container: node:${{ matrix.node }}-alpine
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
    steps:
      - run: apk add --no-cache bash git openssl
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: npm ci
      - run: npm run test:platforms -- host esbuild
      - if: ${{ !cancelled() }}
        run: env -u CI npm test
