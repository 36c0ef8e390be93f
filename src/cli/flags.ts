import type { Flag } from "./definition.ts";

function formatFlag<const Choices extends readonly string[]>(
  choices: Choices,
  help: string,
): Flag & { choices: Choices } {
  return { name: "format", short: "f", value: "FORMAT", choices, help };
}

/** Every option, each written once. */
export const FLAGS = {
  help: { name: "help", short: "h", help: "Show help." },
  version: { name: "version", help: "Show dbuild's version." },
  verbose: { name: "verbose", short: "v", help: "Show each command that is run, and stack traces." },
  quiet: { name: "quiet", short: "q", help: "Show only warnings, errors and results." },
  directory: { name: "directory", short: "C", value: "DIR", help: "Work in this folder." },
  variant: {
    name: "variant",
    aliases: ["variants"],
    value: "TAGS",
    list: true,
    help: "Only these variants, separated by commas.",
  },
  arch: { name: "arch", value: "ARCH", help: "The architecture: amd64, aarch64 or riscv64, under any usual name." },
  os: {
    name: "os",
    value: "SYSTEM",
    choices: ["freebsd", "linux"],
    help: "With linux, work on the image of Containerfile.linux. For init, use a Linux base.",
  },
  registry: { name: "registry", value: "REGISTRY", help: "Where images go, such as ghcr.io/example." },
  push: { name: "push", help: "Push after building. On its own it means build --push." },
  connection: {
    name: "connection",
    value: "NAME",
    list: true,
    help: "Work on this podman connection. May be repeated.",
  },
  farm: { name: "farm", value: "NAME", help: "Work on the connections of this podman farm." },
  local: { name: "local", help: "Work on this machine too." },

  asJson: { name: "json", help: "The same as --format json." },
  plainFormat: formatFlag(["human", "json"], "How to print the result."),
  dryRun: { name: "dry-run", short: "n", help: "Print what would be done, and change nothing." },
  yes: { name: "yes", short: "y", help: "Prepare the host without asking." },

  projects: { name: "projects", value: "DIR", help: "Work on every project in this folder. May be repeated." },
  ifOutdated: {
    name: "if-outdated",
    help: "Leave out the images that a rebuild would not change. ci-run also repairs releases.",
  },
  only: {
    name: "only",
    value: "NAMES",
    list: true,
    needs: "projects",
    help: "With --projects, take only these, separated by commas.",
  },
  except: {
    name: "except",
    value: "NAMES",
    list: true,
    needs: "projects",
    help: "With --projects, leave these out, separated by commas.",
  },
  together: {
    name: "together",
    needs: "projects",
    help: "With --projects, publish nothing until every project has passed.",
  },
  update: {
    name: "update",
    needs: "projects",
    help: "With --projects, first fast-forward each clone that has no uncommitted changes.",
  },
  keepGoing: {
    name: "keep-going",
    help: "Publish the variants that pass, with their children, even if another fails.",
  },
  summary: { name: "summary", value: "FILE", help: "Write the result of each image as JSON." },
  lastRun: {
    name: "last-run",
    value: "FILE",
    needs: "report",
    help: "Show this --summary file of ci-run on the status page.",
  },
  since: {
    name: "since",
    value: "AGE",
    help: "Show only the releases that are newer than this, such as 12h, 30d or 2w.",
  },
  historyFormat: formatFlag(["human", "markdown", "atom", "json"], "How to print the releases."),
  to: { name: "to", value: "RELEASE", help: "The version or the digest to put back. Default: the previous release." },
  reason: {
    name: "reason",
    value: "TEXT",
    help: "Why the release is withdrawn. The history and later warnings show it.",
  },
  yesRollBack: { name: "yes", short: "y", help: "Roll back without asking." },

  buildArg: {
    name: "build-arg",
    value: "NAME=VALUE",
    help: "Set a build argument, in place of the config's. May be repeated.",
  },
  noCache: { name: "no-cache", help: "Use neither cached layers nor cache_dirs." },
  pull: {
    name: "pull",
    value: "WHEN",
    choices: ["always", "newer", "missing", "never"],
    help: "When to pull parent images. Default: newer for ci-run, and missing for build.",
  },
  reuseLayers: { name: "reuse-layers", help: "Reuse layers that earlier runs built." },
  noPush: { name: "no-push", help: "Build and test, but publish nothing." },
  parallel: {
    name: "parallel",
    short: "p",
    value: "N",
    optional: /^\d+$/,
    help:
      "Work on N variants at once, or on all. Default: one build (with --projects on Linux, one for each CPU), and a test for each CPU.",
  },

  backend: {
    name: "backend",
    value: "NAME",
    choices: ["podman", "appjail", "all"],
    help: "What runs the image. Default: podman, and AppJail too where x-daemonless.appjail asks.",
  },
  keep: { name: "keep", help: "Leave the container of a failed test running, until dbuild prune." },
  wait: { name: "wait", value: "SECONDS", help: "The deadline of the gates, in place of cit.wait." },
  strict: { name: "strict", help: "Fail a screenshot test that lacks a browser or a baseline." },
  failOnWarning: { name: "fail-on-warning", help: "Fail where a gate or a check before publishing would warn." },
  upgrade: { name: "upgrade", help: "Also start each image on data that the published image has written." },
  thorough: {
    name: "thorough",
    help: "Also test a restart and an upgrade, and let each app run for at least 15 seconds.",
  },
  quick: { name: "quick", help: "Leave out the settling, restart, upgrade and ownership tests." },
  buildFirst: { name: "build", help: "Build first if the sources have changed." },
  shell: { name: "shell", help: "Open a shell in the running app." },
  watch: { name: "watch", help: "Rebuild and restart the app whenever a source changes." },
  fresh: { name: "fresh", help: "Start with empty volumes." },
  listen: {
    name: "listen",
    value: "ADDRESS",
    help: "Publish the ports on this address, such as 0.0.0.0. Default: 127.0.0.1.",
  },
  attach: { name: "attach", help: "Attach the SBOM and a provenance statement to each pushed image." },
  puid: {
    name: "puid",
    value: "BOOL",
    optional: /^(true|false|yes|no|on|off|1|0)$/i,
    help: "Turn the ownership test on or off.",
  },
  resultJson: {
    name: "json",
    value: "FILE",
    help: "Write the test results as JSON. ci-run's default: cit-result.json.",
  },
  junit: { name: "junit", value: "FILE", help: "Write the test results as JUnit XML." },
  report: {
    name: "report",
    value: "DIR",
    help: "Write logs, screenshots and an HTML page. ci-run's default: cit-results.",
  },
  output: { name: "output", short: "o", value: "FILE", help: "Write the baseline here." },

  forcePush: { name: "force", help: "Push an image that failed its test." },
  pushedJson: { name: "json", value: "FILE", help: "List the pushed references and their digests as JSON." },
  allowPartial: { name: "allow-partial", help: "Make lists although an architecture is missing." },
  allowOlder: { name: "allow-older", help: "Let a tag move back to an older commit or a lower version." },
  signPublished: {
    name: "sign-published",
    help: "Sign the published images and their documents, without proof of who published them.",
  },
  signBy: { name: "sign-by", value: "KEY", help: "Sign with this GPG key." },
  signBySigstore: { name: "sign-by-sigstore-private-key", value: "FILE", help: "Sign with this sigstore key." },
  signPassphrase: { name: "sign-passphrase-file", value: "FILE", help: "Read the key's passphrase from this file." },

  sbomFormat: {
    name: "format",
    value: "LIST",
    list: true,
    choices: ["cyclonedx", "spdx", "daemonless", "all"],
    help: "The formats to write, separated by commas.",
  },
  embed: { name: "embed", help: "Also put the SBOM into the image, under /usr/share/sbom." },

  published: { name: "published", help: "Audit the registry's images, and not the built ones." },
  auditFormat: formatFlag(["human", "json", "sarif"], "How to print the findings."),
  diffFormat: formatFlag(["human", "json", "markdown"], "How to print the differences."),
  files: { name: "files", help: "Also list the files that were added, removed or changed." },
  thresholdMb: { name: "threshold-mb", value: "MB", help: "List leftovers of at least this size. Default: 5." },
  skipContainer: { name: "skip-container", help: "Look only at the layers, and not at the packages and files." },
  pullFirst: { name: "pull", help: "Take the image from its registry, even if the store has one." },
  outdatedFormat: formatFlag(["human", "json"], "How to print the result."),
  graphFormat: formatFlag(["tree", "mermaid", "json"], "How to print the graph."),
  checkOutdated: { name: "check", help: "Exit 1 if any image is outdated." },
  statusReport: { name: "report", value: "DIR", help: "Write a status page, index.html, into this folder." },
  infoJson: { name: "json", help: "Print the same as JSON." },

  matrixFormat: formatFlag(["json", "github", "woodpecker", "gitlab", "human"], "How to print the matrix."),
  withoutArch: {
    name: "without-arch",
    value: "LIST",
    list: true,
    help: "Leave these architectures out of the matrix, separated by commas.",
  },
  yesOrForce: { name: "yes", short: "y", aliases: ["force"], help: "Remove without asking." },
  name: { name: "name", value: "NAME", help: "The app's name. Default: the folder's." },
  title: { name: "title", value: "TEXT", help: "The app's display name." },
  category: { name: "category", value: "TEXT", help: "The app's category. Default: DevOps." },
  appType: {
    name: "type",
    value: "TYPE",
    choices: ["generic", "dotnet", "node", "go"],
    help: "The app's runtime. With dotnet, the image gets the annotation that allows locked memory.",
  },
  port: { name: "port", value: "PORT", help: "The app's port. Default: 8080." },
  newVariants: {
    name: "variants",
    value: "TAGS",
    list: true,
    help: "The variants to set up, such as latest,pkg. Default: latest, or pkg,pkg-latest with --freebsd-port.",
  },
  base: {
    name: "base",
    value: "BASE",
    choices: ["exec", "rcd", "s6", "core"],
    help:
      "The base image: exec for one process, rcd for several, core for no init. Default: exec.",
  },
  freebsdPort: {
    name: "freebsd-port",
    value: "NAME",
    help: "Install this FreeBSD package, and describe the app as the package does.",
  },
  dark: { name: "dark", help: "Store it as the logo for dark backgrounds." },
  choicesOut: { name: "out", value: "FILE", help: "Write the JSON here, and not to stdout." },
  github: { name: "github", help: "Add a GitHub Actions workflow." },
  woodpecker: { name: "woodpecker", help: "Add a Woodpecker pipeline." },
  gitlab: { name: "gitlab", help: "Add a GitLab pipeline." },

  check: { name: "check", help: "Write nothing; show what is out of date, and exit 1 if anything is." },
  forceWrite: { name: "force", help: "Also replace files that have no generated notice." },
  out: { name: "out", value: "DIR", help: "Write the bundle here. Default: appjail." },
  imageRef: { name: "image-ref", value: "REFERENCE", help: "The image that the Makejail names." },
  lintFormat: formatFlag(["human", "json", "github"], "How to print the findings."),

  prepare: { name: "prepare", help: "Run ci-prepare first." },
  compose: { name: "compose", help: "Install podman-compose even if this project does not need it." },
  resetStorage: { name: "reset-storage", help: "Delete all of the host's images, containers and volumes." },
  checksJson: { name: "json", help: "Print the checks as JSON." },
} as const satisfies Record<string, Flag>;

/** The options that every command takes, before or after its name. */
export const GLOBAL_FLAGS: readonly Flag[] = [
  FLAGS.directory,
  FLAGS.variant,
  FLAGS.arch,
  FLAGS.registry,
  FLAGS.push,
  FLAGS.connection,
  FLAGS.farm,
  FLAGS.local,
  FLAGS.verbose,
  FLAGS.version,
  FLAGS.help,
  FLAGS.quiet,
  FLAGS.os,
];
