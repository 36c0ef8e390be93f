name: Build and prove one FreeBSD executable

on:
  workflow_call:
    inputs:
      arch: { type: string, required: true }
      vm_arch: { type: string, required: true }

permissions:
  contents: read

env:
  DBUILD_URL: ${{ github.server_url }}/${{ github.repository }}/releases/download/${{ github.ref_name }}
  TARGET_ARCH: ${{ inputs.arch }}

jobs:
  compile:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: vmactions/freebsd-vm@77ed28d336d03fe19a3f4f7266c1d2c4714dd79d # v1
        with:
          # Built on the oldest branch that it must run on. Packages stop working on a point release that is outdated.
          release: "14.4"
          arch: ${{ inputs.vm_arch }}
          envs: DBUILD_URL TARGET_ARCH
          run: |
            scripts/compile </dev/null
            mv dist/dbuild "dist/dbuild-freebsd-$TARGET_ARCH"
      - uses: actions/upload-artifact@v4
        with:
          name: dbuild-freebsd-${{ inputs.arch }}
          path: dist/dbuild-freebsd-${{ inputs.arch }}

  # A second, fresh VM gets the one file and the script that tries it.
  prove:
    needs: compile
    runs-on: ubuntu-latest
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
        with:
          sparse-checkout: scripts/prove
          sparse-checkout-cone-mode: false
      - uses: actions/download-artifact@v4
        with:
          name: dbuild-freebsd-${{ inputs.arch }}
      - uses: vmactions/freebsd-vm@77ed28d336d03fe19a3f4f7266c1d2c4714dd79d # v1
        with:
          release: "15.1"
          arch: ${{ inputs.vm_arch }}
          envs: TARGET_ARCH
          copyback: false
          run: |
            chmod 755 "dbuild-freebsd-$TARGET_ARCH"
            scripts/prove "$PWD/dbuild-freebsd-$TARGET_ARCH" "$TARGET_ARCH" </dev/null
