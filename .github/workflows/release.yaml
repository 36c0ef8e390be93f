name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  DBUILD_URL: ${{ github.server_url }}/${{ github.repository }}/releases/download/${{ github.ref_name }}

jobs:
  test:
    uses: ./.github/workflows/test.yaml

  linux:
    strategy:
      matrix:
        include:
          - { arch: amd64, runner: ubuntu-24.04 }
          - { arch: aarch64, runner: ubuntu-24.04-arm }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v4
      - run: |
          scripts/compile
          test "$(dist/dbuild --version)" = "dbuild ${GITHUB_REF_NAME#v}"
          mv dist/dbuild dist/dbuild-linux-${{ matrix.arch }}
      - uses: actions/upload-artifact@v4
        with:
          name: dbuild-linux-${{ matrix.arch }}
          path: dist/dbuild-linux-${{ matrix.arch }}

  amd64:
    uses: ./.github/workflows/freebsd.yaml
    with: { arch: amd64, vm_arch: x86_64 }

  # FreeBSD may have no Deno package for aarch64, so the release does not wait for this job.
  aarch64:
    uses: ./.github/workflows/freebsd.yaml
    with: { arch: aarch64, vm_arch: aarch64 }

  release:
    needs: [test, linux, amd64]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          pattern: "dbuild-{linux-*,freebsd-amd64}"
          path: dist
          merge-multiple: true
      - env:
          GH_TOKEN: ${{ github.token }}
        run: |
          cd dist
          for file in dbuild-*; do sha256sum "$file" >"$file.sha256"; done
          gh release create "$GITHUB_REF_NAME" --generate-notes ./* ../scripts/install

  add-aarch64:
    needs: [release, aarch64]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dbuild-freebsd-aarch64
      - env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
        run: |
          sha256sum dbuild-freebsd-aarch64 >dbuild-freebsd-aarch64.sha256
          # Pipelines take the checksum for a sign that the executable is there, so it goes last.
          gh release upload "$GITHUB_REF_NAME" dbuild-freebsd-aarch64
          gh release upload "$GITHUB_REF_NAME" dbuild-freebsd-aarch64.sha256
