# For a FreeBSD agent with the local backend, where `image` names the shell. # @FREEBSD@
# For a Linux agent with podman, buildah, skopeo and the local backend, where `image` names the shell. # @LINUX@
labels:
  platform: freebsd/amd64 # @FREEBSD@
  platform: linux/amd64 # @LINUX@
  backend: local # @LINUX@

when:
  # For the daily rebuild of what is outdated, add a cron job with the schedule @daily in the repository's settings.
  - event: [push, manual, cron]
    evaluate: CI_COMMIT_BRANCH == CI_REPO_DEFAULT_BRANCH
    # No image is built from these. The filter applies only to a push.
    path:
      exclude: [@UNBUILT@]

steps:
  - name: dbuild
    image: sh
    environment:
      # Where the dbuild executables and their checksums are.
      DBUILD_URL: '@URL@'
      # Allow each secret for the events push, cron and manual. Otherwise such a run fails before it starts.
      GITHUB_TOKEN:
        from_secret: GITHUB_TOKEN
      GITHUB_ACTOR:
        from_secret: GITHUB_ACTOR
      # @IF SIGNED@
      DBUILD_SIGNING_KEY:
        from_secret: DBUILD_SIGNING_KEY
      DBUILD_SIGNING_PASSPHRASE:
        from_secret: DBUILD_SIGNING_PASSPHRASE
      # @END@
      # @IF UNSIGNED@
      # To sign, first add these secrets, since a missing one stops the pipeline. Then uncomment them.
      # DBUILD_SIGNING_KEY:
      #   from_secret: DBUILD_SIGNING_KEY
      # DBUILD_SIGNING_PASSPHRASE:
      #   from_secret: DBUILD_SIGNING_PASSPHRASE
      # @END@
    commands:
      - |
        @FETCH@
        # A manual run with the variable ROLLBACK set to a variant's tag puts that variant's previous release back.
        if [ -n "$(printenv ROLLBACK)" ]; then "$dbuild" rollback --yes --variant "$(printenv ROLLBACK)"; exit; fi
        if [ "$(id -u)" = 0 ]; then "$dbuild" ci-prepare --yes; else doas "$dbuild" ci-prepare --yes; fi # @FREEBSD@
        if [ "$(printenv CI_PIPELINE_EVENT)" = cron ]; then set -- --if-outdated; else set --; fi
        "$dbuild" ci-run "$@"
