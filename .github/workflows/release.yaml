name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  DBUILD_URL: ${{ github.server_url }}/${{ github.repository }}/releases/download/${{ github.ref_name }}

jobs:
  linux:
    # The oldest runner, for the oldest C library.
    runs-on: ubuntu-22.04
    steps:
      - uses: actions/checkout@v4
      - run: |
          scripts/compile
          test "$(dist/dbuild --version)" = "dbuild ${GITHUB_REF_NAME#v}"
          mv dist/dbuild dist/dbuild-linux-amd64
      - uses: actions/upload-artifact@v4
        with:
          name: dbuild-linux-amd64
          path: dist/dbuild-linux-amd64

  freebsd:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        include:
          - { arch: amd64, vm_arch: x86_64 }
          - { arch: aarch64, vm_arch: aarch64 }
    steps:
      - uses: actions/checkout@v4
      - uses: vmactions/freebsd-vm@v1
        with:
          # Built on the oldest release that it must run on.
          release: "14.3"
          arch: ${{ matrix.vm_arch }}
          envs: DBUILD_URL
          run: |
            scripts/compile </dev/null
            mv dist/dbuild dist/dbuild-freebsd-${{ matrix.arch }}
      - uses: actions/upload-artifact@v4
        with:
          name: dbuild-freebsd-${{ matrix.arch }}
          path: dist/dbuild-freebsd-${{ matrix.arch }}

  # A second, fresh VM that gets the one file and no checkout.
  prove:
    needs: freebsd
    runs-on: ubuntu-latest
    strategy:
      matrix:
        include:
          - { arch: amd64, vm_arch: x86_64 }
          - { arch: aarch64, vm_arch: aarch64 }
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dbuild-freebsd-${{ matrix.arch }}
      - uses: vmactions/freebsd-vm@v1
        env:
          TARGET_ARCH: ${{ matrix.arch }}
        with:
          release: "15.1"
          arch: ${{ matrix.vm_arch }}
          envs: TARGET_ARCH
          copyback: false
          run: |
            prove() {
              chmod 755 "dbuild-freebsd-$TARGET_ARCH"
              mkdir smoke
              "./dbuild-freebsd-$TARGET_ARCH" -C smoke init
              "./dbuild-freebsd-$TARGET_ARCH" -C smoke ci-prepare --backend all
              cd smoke
              dbuild build --arch "$TARGET_ARCH"
              dbuild ci-test-env
              dbuild test --arch "$TARGET_ARCH" --backend podman
              dbuild test --arch "$TARGET_ARCH" --backend appjail
              dbuild sbom --arch "$TARGET_ARCH"
            }
            prove </dev/null

  release:
    needs: [linux, prove]
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - env:
          GH_TOKEN: ${{ github.token }}
        run: |
          cd dist
          for file in dbuild-*; do sha256sum "$file" >"$file.sha256"; done
          gh release create "$GITHUB_REF_NAME" --generate-notes ./* ../scripts/install
