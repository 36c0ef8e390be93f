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

  # FreeBSD may have no Deno package for aarch64, so the release goes ahead if this job fails.
  aarch64:
    uses: ./.github/workflows/freebsd.yaml
    with: { arch: aarch64, vm_arch: aarch64 }

  release:
    needs: [test, linux, amd64, aarch64]
    if: >-
      !cancelled() && needs.test.result == 'success' && needs.linux.result == 'success' &&
      needs.amd64.result == 'success'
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
      # The artifact is also there if it has failed its proof.
      - if: needs.aarch64.result == 'success'
        uses: actions/download-artifact@v4
        with:
          name: dbuild-freebsd-aarch64
          path: dist
      - env:
          GH_TOKEN: ${{ github.token }}
        run: |
          cd dist
          for file in dbuild-*; do sha256sum "$file" >"$file.sha256"; done
          # gh keeps the release a draft until it has every file. An immutable release takes none afterwards.
          gh release create "$GITHUB_REF_NAME" --generate-notes ./* ../scripts/install
