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
      - uses: vmactions/freebsd-vm@4469451fe39bee80be4066836c5170362e9349f3 # v1.5.7
        with:
          # The oldest branch that it must run on. The action takes the newest minor release that it knows.
          release: "14"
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
      - uses: vmactions/freebsd-vm@4469451fe39bee80be4066836c5170362e9349f3 # v1.5.7
        with:
          release: "15"
          arch: ${{ inputs.vm_arch }}
          envs: TARGET_ARCH
          copyback: false
          run: |
            chmod 755 "dbuild-freebsd-$TARGET_ARCH"
            scripts/prove "$PWD/dbuild-freebsd-$TARGET_ARCH" "$TARGET_ARCH" </dev/null
