name: Build

on:
  # A filter cannot name the default branch, so the first job checks it.
  push:
    branches: ["**"]
    # No image is built from these.
    paths-ignore: [@UNBUILT@]
  pull_request:
  workflow_dispatch:
    inputs:
      action:
        description: Build, put an earlier release back, or lift the hold of that
        type: choice
        options: [build, rollback, resume]
        default: build
      variant:
        description: The variant to roll back or resume, if there are several
      to:
        description: The version or digest to put back, if not the previous release
      reason:
        description: Why it is rolled back
  # Rebuilds only what is outdated, so a quiet day starts no VM.
  schedule:
    - cron: "17 4 * * *"

permissions:
  contents: read

# An older commit's images must not overtake a newer one's.
concurrency:
  group: build-${{ github.ref }}
  # Otherwise the next push would cancel a rollback that is waiting.
  queue: max

env:
  # Where the dbuild executables and their checksums are. A repository variable of this name wins.
  DBUILD_URL: ${{ vars.DBUILD_URL || '@URL@' }}
  # Only the default branch publishes. A manual run on another branch builds and tests.
  PUBLISH: ${{ github.event_name == 'schedule' || github.ref == format('refs/heads/{0}', github.event.repository.default_branch) }}

jobs:
  detect:
    if: >-
      (inputs.action || 'build') == 'build' && (github.event_name != 'push'
      || github.ref == format('refs/heads/{0}', github.event.repository.default_branch))
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: read
    outputs:
      matrix: ${{ steps.detect.outputs.matrix }}
      has_targets: ${{ steps.detect.outputs.has_targets }}
      compose_only: ${{ steps.detect.outputs.compose_only }}
      multi_arch: ${{ steps.detect.outputs.multi_arch }}
      partial: ${{ steps.detect.outputs.partial }}
      publish: ${{ env.PUBLISH }}
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          lfs: true # @LFS@
          submodules: recursive # @SUBMODULES@
          # For an image that another tool built, only the history tells whether its source has changed.
          fetch-depth: ${{ github.event_name == 'schedule' && '0' || '1' }}
      - id: detect
        env:
          GITHUB_TOKEN: ${{ github.event_name == 'schedule' && secrets.GITHUB_TOKEN || '' }}
        run: |
          @FETCH@
          "$dbuild" lint --format github
          # An architecture for which the release has no executable gets no job.
          without=riscv64
          status=$(curl -sSL --retry 3 -o /dev/null -w '%{http_code}' "$DBUILD_URL/dbuild-freebsd-aarch64.sha256") # @FREEBSD@
          status=$(curl -sSL --retry 3 -o /dev/null -w '%{http_code}' "$DBUILD_URL/dbuild-linux-aarch64.sha256") # @LINUX@
          case $status in
          200) ;;
          404) without=$without,aarch64 ;;
          *) echo "$DBUILD_URL answered $status" >&2; exit 1 ;;
          esac
          if [ "${GITHUB_EVENT_NAME:-}" = schedule ]; then set -- --if-outdated; else set --; fi
          "$dbuild" detect --format github --without-arch "$without" "$@"

  build:
    needs: detect
    # An empty matrix is an error to GitHub. A stack has no variants, and gets one job for its test.
    if: needs.detect.outputs.has_targets == 'true' || needs.detect.outputs.compose_only == 'true'
    strategy:
      fail-fast: false
      matrix: >-
        ${{ fromJSON(needs.detect.outputs.has_targets == 'true' && needs.detect.outputs.matrix
        || '{"include":[{"tag":"","arch":"amd64","vm_arch":"","vm_sync":"rsync"}]}') }}
    runs-on: ubuntu-latest # @FREEBSD@
    runs-on: ${{ matrix.arch == 'aarch64' && 'ubuntu-24.04-arm' || 'ubuntu-24.04' }} # @LINUX@
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          lfs: true # @LFS@
          submodules: recursive # @SUBMODULES@
          # The history tells the summary whether a baseline was replaced.
          fetch-depth: ${{ github.event_name == 'pull_request' && '0' || '1' }}
      - uses: vmactions/freebsd-vm@v1 # @FREEBSD@
      - name: Build, test and publish # @LINUX@
        env:
          VARIANT: ${{ matrix.tag }}
          TARGET_ARCH: ${{ matrix.arch }}
          GITHUB_TOKEN: ${{ github.event_name != 'pull_request' && secrets.GITHUB_TOKEN || '' }}
          DOCKERHUB_USERNAME: ${{ github.event_name != 'pull_request' && secrets.DOCKERHUB_USERNAME || '' }}
          DOCKERHUB_TOKEN: ${{ github.event_name != 'pull_request' && secrets.DOCKERHUB_TOKEN || '' }}
          DBUILD_WEBHOOK_URL: ${{ github.event_name != 'pull_request' && secrets.DBUILD_WEBHOOK_URL || '' }}
          DBUILD_SIGNING_KEY: ${{ github.event_name != 'pull_request' && env.PUBLISH == 'true' && secrets.DBUILD_SIGNING_KEY || '' }}
          DBUILD_SIGNING_PASSPHRASE: ${{ github.event_name != 'pull_request' && env.PUBLISH == 'true' && secrets.DBUILD_SIGNING_PASSPHRASE || '' }}
        # @IF LINUX@
        run: |
          @FETCH@
          if [ "$PUBLISH" = true ]; then set --; else set -- --no-push; fi
          if [ "${GITHUB_EVENT_NAME:-}" = schedule ]; then set -- --if-outdated; fi
          "$dbuild" ci-run --arch "$TARGET_ARCH" ${VARIANT:+"--variant=$VARIANT"} "$@" --junit cit-results/junit.xml
        # @END@
        # @IF FREEBSD@
        with:
          release: "15"
          arch: ${{ matrix.vm_arch }}
          sync: ${{ matrix.vm_sync }}
          envs: DBUILD_URL PUBLISH VARIANT TARGET_ARCH DOCKERHUB_USERNAME DOCKERHUB_TOKEN DBUILD_WEBHOOK_URL DBUILD_SIGNING_KEY DBUILD_SIGNING_PASSPHRASE
          # A failing script would keep its reports in the VM, so the status goes into a file.
          run: |
            @FETCH@
            status=0
            if [ "$PUBLISH" = true ]; then set --; else set -- --no-push; fi
            if [ "${GITHUB_EVENT_NAME:-}" = schedule ]; then set -- --if-outdated; fi
            "$dbuild" ci-run --prepare --arch "$TARGET_ARCH" ${VARIANT:+"--variant=$VARIANT"} "$@" \
              --junit cit-results/junit.xml </dev/null || status=$?
            echo "$status" >dbuild-status
        # @END@
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: reports-${{ matrix.tag }}-${{ matrix.arch }}
          if-no-files-found: ignore
          path: |
            cit-result.json
            cit-results/
            sbom-results/
      - name: Verdict # @FREEBSD@
        run: test "$(cat dbuild-status)" = 0 # @FREEBSD@

  manifest:
    needs: [detect, build]
    if: needs.detect.outputs.multi_arch == 'true' && needs.detect.outputs.publish == 'true'
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - env:
          PARTIAL: ${{ needs.detect.outputs.partial }}
          GITHUB_TOKEN: ${{ secrets.GITHUB_TOKEN }}
          DOCKERHUB_USERNAME: ${{ secrets.DOCKERHUB_USERNAME }}
          DOCKERHUB_TOKEN: ${{ secrets.DOCKERHUB_TOKEN }}
          DBUILD_SIGNING_KEY: ${{ secrets.DBUILD_SIGNING_KEY }}
          DBUILD_SIGNING_PASSPHRASE: ${{ secrets.DBUILD_SIGNING_PASSPHRASE }}
        run: |
          @FETCH@
          if [ "$PARTIAL" = true ]; then "$dbuild" manifest --allow-partial; else "$dbuild" manifest; fi

  # Finishes what an earlier run left incomplete, such as a copy on a mirror that was down. It needs no VM.
  repair:
    needs: [detect, build, manifest]
    if: ${{ !cancelled() && github.event_name == 'schedule' }}
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - env:
          GITHUB_TOKEN: ${{ secrets.GITHUB_TOKEN }}
          DOCKERHUB_USERNAME: ${{ secrets.DOCKERHUB_USERNAME }}
          DOCKERHUB_TOKEN: ${{ secrets.DOCKERHUB_TOKEN }}
          DBUILD_SIGNING_KEY: ${{ secrets.DBUILD_SIGNING_KEY }}
          DBUILD_SIGNING_PASSPHRASE: ${{ secrets.DBUILD_SIGNING_PASSPHRASE }}
        run: |
          @FETCH@
          "$dbuild" repair

  rollback:
    if: >-
      (inputs.action == 'rollback' || inputs.action == 'resume')
      && github.ref == format('refs/heads/{0}', github.event.repository.default_branch)
    runs-on: ubuntu-latest
    permissions:
      contents: read
      packages: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - env:
          ACTION: ${{ inputs.action }}
          VARIANT: ${{ inputs.variant }}
          TO: ${{ inputs.to }}
          REASON: ${{ inputs.reason }}
          GITHUB_TOKEN: ${{ secrets.GITHUB_TOKEN }}
          DOCKERHUB_USERNAME: ${{ secrets.DOCKERHUB_USERNAME }}
          DOCKERHUB_TOKEN: ${{ secrets.DOCKERHUB_TOKEN }}
          DBUILD_SIGNING_KEY: ${{ secrets.DBUILD_SIGNING_KEY }}
          DBUILD_SIGNING_PASSPHRASE: ${{ secrets.DBUILD_SIGNING_PASSPHRASE }}
        run: |
          @FETCH@
          set -- ${VARIANT:+"--variant=$VARIANT"}
          if [ "$ACTION" = resume ]; then "$dbuild" resume "$@"; exit; fi
          "$dbuild" rollback --yes "$@" ${TO:+"--to=$TO"} ${REASON:+"--reason=$REASON"}

  # GitHub disables a workflow after 60 days without activity in the repository. Enabling it starts that time anew.
  keep-alive:
    if: github.event_name == 'schedule'
    runs-on: ubuntu-latest
    permissions:
      actions: write
    steps:
      - env:
          GH_TOKEN: ${{ secrets.GITHUB_TOKEN }}
        run: |
          file=${GITHUB_WORKFLOW_REF%%@*}
          gh api --method PUT "repos/$GITHUB_REPOSITORY/actions/workflows/${file##*/}/enable"
