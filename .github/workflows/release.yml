name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    env:
      # For arm64, cargo-zigbuild must know the linker flags of this Rust. Raise them together.
      RUSTUP_TOOLCHAIN: 1.95.0
    steps:
      - uses: actions/checkout@v7
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
      - name: Check the tag against the version
        run: test "$GITHUB_REF_NAME" = "v$(jq -r .version deno.json)"
      - run: pip install cargo-zigbuild==0.24.1 ziglang==0.16.0
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --target aarch64-unknown-linux-gnu
      - run: deno task release
      - uses: actions/upload-artifact@v7
        with:
          name: release
          path: |
            lib
            dist

  # Not `deno task test`, which would build over the libraries under test.
  test:
    needs: build
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v7
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/download-artifact@v8
        with:
          name: release
      - run: deno task embed
      - run: deno task test:deno && deno task test:doc

  publish:
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: write
      id-token: write
    steps:
      - uses: actions/checkout@v7
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.6
      - uses: actions/download-artifact@v8
        with:
          name: release
      - run: deno task embed
      - run: deno task publish
      - run: gh release create "$GITHUB_REF_NAME" --generate-notes dist/*.tgz lib/*.so
        env:
          GH_TOKEN: ${{ github.token }}
