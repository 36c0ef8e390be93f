# For a FreeBSD runner with the shell executor.
# For the daily rebuild of what is outdated, add a daily pipeline schedule in the project's settings.
variables:
  # Where the dbuild executables and their checksums are. A project variable of this name wins.
  DBUILD_URL: '@URL@'
  DBUILD_REGISTRY: $CI_REGISTRY/$CI_PROJECT_NAMESPACE
  GIT_SUBMODULE_STRATEGY: recursive # @SUBMODULES@

dbuild:
  tags: [freebsd]
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
    - if: $CI_COMMIT_BRANCH == $CI_DEFAULT_BRANCH
  script:
    - |
      @FETCH@
      if [ "$(id -u)" = 0 ]; then "$dbuild" ci-prepare --yes; else doas "$dbuild" ci-prepare --yes; fi
      if [ "${CI_PIPELINE_SOURCE:-}" = schedule ]; then set -- --if-outdated --thorough; else set --; fi
      "$dbuild" ci-run --junit cit-results/junit.xml "$@"
  artifacts:
    when: always
    paths: [cit-result.json, cit-results/, sbom-results/]
    reports:
      junit: cit-results/junit.xml
