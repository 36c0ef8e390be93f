# For a FreeBSD runner with the shell executor. # @FREEBSD@
# For a Linux runner with podman, buildah, skopeo and the shell executor. # @LINUX@
# For the daily rebuild of what is outdated, add a daily pipeline schedule in the project's settings.
# To sign, add DBUILD_SIGNING_KEY and DBUILD_SIGNING_PASSPHRASE there as protected variables, which GitLab passes to
# the jobs of protected branches only. The key's type is Variable, not File.
variables:
  # Where the dbuild executables and their checksums are. A project variable of this name wins.
  DBUILD_URL: '@URL@'
  DBUILD_REGISTRY: $CI_REGISTRY/$CI_PROJECT_NAMESPACE
  GIT_SUBMODULE_STRATEGY: recursive # @SUBMODULES@

dbuild:
  tags: [freebsd] # @FREEBSD@
  tags: [linux] # @LINUX@
  # An older commit's images must not overtake a newer one's.
  resource_group: dbuild-$CI_COMMIT_REF_SLUG
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - |
      @FETCH@
      if [ "$(id -u)" = 0 ]; then "$dbuild" ci-prepare --yes; else doas "$dbuild" ci-prepare --yes; fi # @FREEBSD@
      if [ "${CI_PIPELINE_SOURCE:-}" = schedule ]; then set -- --if-outdated; else set --; fi
      # No image is built from these, and GitLab's rules cannot leave paths out.
      if [ "${CI_PIPELINE_SOURCE:-}" = push ] && git diff --quiet "$CI_COMMIT_BEFORE_SHA" HEAD -- . \
        @UNBUILT_PATHSPECS@ 2>/dev/null; then
        set -- --if-outdated
      fi
      "$dbuild" ci-run --junit cit-results/junit.xml "$@"
  artifacts:
    when: always
    paths: [cit-result.json, cit-results/, sbom-results/]
    reports:
      junit: cit-results/junit.xml

# Puts the previous release back. When you start it, you may set the variables VARIANT, TO and REASON.
rollback:
  tags: [freebsd] # @FREEBSD@
  tags: [linux] # @LINUX@
  resource_group: dbuild-$CI_COMMIT_REF_SLUG
  needs: []
  rules:
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
      when: manual
      allow_failure: true
  script:
    - |
      @FETCH@
      "$dbuild" rollback --yes ${VARIANT:+"--variant=$VARIANT"} ${TO:+"--to=$TO"} ${REASON:+"--reason=$REASON"}
