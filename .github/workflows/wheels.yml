name: Wheels

on:
  workflow_dispatch:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  engine:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, macos-15-intel]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      # The wheel is abi3, so the one for the oldest Python serves them all.
      CIBW_BUILD: cp310-manylinux_* cp310-macosx_*
      CIBW_ARCHS: native
      CIBW_BEFORE_ALL: >-
        curl --proto =https --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal --default-toolchain 1.95
      CIBW_ENVIRONMENT: PATH=$HOME/.cargo/bin:$PATH RUSTUP_TOOLCHAIN=1.95 MACOSX_DEPLOYMENT_TARGET=11.0
      CIBW_TEST_COMMAND: >-
        pip install {project}/clients/python &&
        durtop query {project}/examples/seattle-weather.csv --score wind --back 1y &&
        python -c "import durtop; assert durtop.query('{project}/examples/seattle-weather.csv', score='wind', back='1y')"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install cibuildwheel
      - run: cibuildwheel --output-dir dist crates/durtop-python
      - uses: actions/upload-artifact@v4
        with:
          name: durtop-engine-${{ matrix.os }}
          path: dist/*.whl
