name: ci

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test-and-measure:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - run: sudo apt-get update && sudo apt-get install -y libisal-dev
      - run: cargo test --workspace
      - name: Compare with the peers
        shell: bash
        run: |
          mkdir figures
          cargo run --release -p fecund-perf --features isal -- report --flamegraphs figures |
            tee figures/tables.md "$GITHUB_STEP_SUMMARY"
      - uses: actions/upload-artifact@v4
        with:
          name: figures-${{ matrix.runner }}
          path: figures
