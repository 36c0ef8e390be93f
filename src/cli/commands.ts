import type { Command, Flag } from "./definition.ts";
import { FLAGS } from "./flags.ts";

const BUILDING = [FLAGS.noCache, FLAGS.parallel, FLAGS.pull, FLAGS.buildArg];
const GATES = [FLAGS.backend, FLAGS.strict, FLAGS.puid, FLAGS.failOnWarning, FLAGS.upgrade, FLAGS.wait, FLAGS.thorough];
const TESTING = [...GATES, FLAGS.resultJson, FLAGS.junit, FLAGS.report];
const PUBLISHING = [FLAGS.dryRun, FLAGS.attach, FLAGS.allowOlder];
const SIGNING = [FLAGS.signBy, FLAGS.signBySigstore, FLAGS.signPassphrase];
const FLEET = [FLAGS.projects, FLAGS.only, FLAGS.except];
const TARGETS = [FLAGS.variant, FLAGS.arch, FLAGS.os, FLAGS.registry];
const HOSTS = [FLAGS.connection, FLAGS.farm, FLAGS.local];
const IMAGES = [...TARGETS, ...HOSTS];
const FREEBSD_IMAGES = IMAGES.filter((flag) => flag !== FLAGS.os);

type Entry = Omit<Command, "name" | "group" | "uses" | "flags"> & Partial<Pick<Command, "uses" | "flags">>;

const GROUPS = {
  "Everyday Commands": {
    init: {
      standalone: true,
      summary: "Start a project in this folder.",
      examples: ["init --port 8080 --github", "init --freebsd-port navidrome --port 4533"],
      flags: [
        FLAGS.name,
        FLAGS.title,
        FLAGS.category,
        FLAGS.appType,
        FLAGS.port,
        FLAGS.newVariants,
        FLAGS.github,
        FLAGS.woodpecker,
        FLAGS.gitlab,
        FLAGS.dryRun,
        FLAGS.base,
        FLAGS.freebsdPort,
      ],
      uses: [FLAGS.os, FLAGS.registry],
    },
    build: {
      summary: "Build each variant as build-<tag>.",
      examples: ["build --variant pkg --build-arg BASE_VERSION=15.1"],
      flags: [...BUILDING, ...PUBLISHING, FLAGS.forcePush],
      uses: [FLAGS.push, ...IMAGES],
    },
    test: {
      summary: "Test the built images.",
      examples: ["test --build --quick", "test --wait 20 --keep"],
      flags: [FLAGS.parallel, ...TESTING, FLAGS.keep, FLAGS.quick, FLAGS.buildFirst],
      uses: IMAGES,
    },
    "ci-run": {
      summary: "Build, test, audit, push and write SBOMs. Nothing is pushed unless everything passes.",
      examples: ["ci-run", "ci-run --no-push", "ci-run --projects ~/images --if-outdated"],
      flags: [
        ...TESTING,
        ...BUILDING,
        ...SIGNING,
        ...PUBLISHING,
        ...FLEET,
        FLAGS.prepare,
        FLAGS.yes,
        FLAGS.reuseLayers,
        FLAGS.noPush,
        FLAGS.ifOutdated,
        FLAGS.together,
        FLAGS.keepGoing,
        FLAGS.update,
        FLAGS.summary,
      ],
      uses: IMAGES,
    },
    run: {
      summary:
        "Start the app and follow its log, or run a command in its image. It builds first if the sources have changed.",
      examples: ["run", "run --watch", "run -- ls -l /config"],
      operand: { name: "COMMAND", isList: true, needsProject: true },
      flags: [FLAGS.shell, FLAGS.watch, FLAGS.fresh, FLAGS.listen],
      uses: TARGETS,
    },
  },
  "Commands for Writing a Project": {
    lint: {
      summary: "Check the project for mistakes. It needs no podman.",
      examples: ["lint --format github"],
      flags: [FLAGS.lintFormat, ...FLEET],
      uses: [FLAGS.registry],
    },
    info: {
      summary: "Show the project's variants, tags, tests and stored images.",
      examples: ["info --json"],
      flags: [FLAGS.infoJson],
      uses: IMAGES,
    },
    baseline: {
      summary: "Record the page that the screenshot gate expects.",
      examples: ["baseline --variant latest"],
      flags: [FLAGS.output, FLAGS.wait],
      uses: FREEBSD_IMAGES,
    },
    generate: {
      aliases: ["docs"],
      summary: "Render the Containerfile templates, the README and the AppJail files.",
      examples: ["generate --check"],
      flags: [FLAGS.check, FLAGS.forceWrite, ...FLEET],
      uses: [FLAGS.registry],
    },
    "appjail-bundle": {
      summary: "Write the files that deploy the image with AppJail Director.",
      examples: ["appjail-bundle --out deploy"],
      flags: [FLAGS.out, FLAGS.imageRef, FLAGS.forceWrite],
      uses: [FLAGS.registry],
    },
    choices: {
      summary: "Print the install-time choices of x-daemonless as JSON.",
      examples: ["choices --out choices.json"],
      flags: [FLAGS.choicesOut],
    },
    logo: {
      summary: "Store an SVG or PNG file, or the one at an address, as the project's logo.",
      examples: ["logo https://example.org/logo.svg --dark"],
      operand: { name: "SOURCE", mayBeFile: true },
      flags: [FLAGS.dark],
    },
    screenshot: {
      summary: "Download pictures or videos for the project's gallery. Without an address, it does what baseline does.",
      examples: ["screenshot https://example.org/overview.png"],
      operand: { name: "URL", isList: true },
      flags: [FLAGS.output, FLAGS.wait],
      uses: FREEBSD_IMAGES,
    },
  },
  "Commands for Publishing Step by Step": {
    detect: {
      summary: "Print the build matrix for a CI system.",
      examples: ["detect --format github --if-outdated"],
      flags: [FLAGS.matrixFormat, FLAGS.withoutArch, FLAGS.ifOutdated, ...SIGNING, ...FLEET],
      uses: TARGETS,
    },
    push: {
      summary: "Push the built images under all their tags, and mirror them.",
      examples: ["push --registry ghcr.io/example --dry-run"],
      flags: [...PUBLISHING, FLAGS.forcePush, FLAGS.pushedJson, ...SIGNING, FLAGS.failOnWarning],
      uses: IMAGES,
    },
    manifest: {
      summary: "Join the pushed architectures into manifest lists.",
      examples: ["manifest --allow-partial"],
      flags: [FLAGS.allowPartial, FLAGS.pushedJson, ...SIGNING, FLAGS.failOnWarning, FLAGS.allowOlder, FLAGS.dryRun],
      uses: [FLAGS.variant, FLAGS.registry],
    },
    promote: {
      summary: "Give the built images their final tags, without pushing.",
      examples: ["promote --variant latest"],
      uses: IMAGES,
    },
  },
  "Commands for Published Releases": {
    outdated: {
      summary: "Say which published images a rebuild would change, and why.",
      examples: ["outdated --projects ~/images --report status"],
      flags: [
        FLAGS.checkOutdated,
        FLAGS.outdatedFormat,
        FLAGS.statusReport,
        FLAGS.lastRun,
        FLAGS.buildArg,
        FLAGS.attach,
        ...SIGNING,
        ...FLEET,
      ],
      uses: TARGETS,
    },
    history: {
      summary: "List the recorded releases of the project or of an image, newest first.",
      examples: ["history ghcr.io/example/app", "history --projects ~/images --since 30d --format atom"],
      operand: { name: "IMAGE" },
      flags: [FLAGS.since, FLAGS.historyFormat, ...FLEET],
      uses: TARGETS,
    },
    repair: {
      summary: "Restore missing tags, manifest lists, attachments and mirror copies, without building.",
      examples: ["repair --projects ~/images --dry-run"],
      flags: [FLAGS.dryRun, ...FLEET, FLAGS.attach, ...SIGNING, FLAGS.signPublished],
      uses: [FLAGS.variant, FLAGS.os, FLAGS.registry],
    },
    rollback: {
      summary: "Put an earlier release of a variant back, and withdraw the later ones.",
      examples: ["rollback --variant latest --to 1.4.0"],
      flags: [FLAGS.to, FLAGS.reason, FLAGS.yesRollBack, FLAGS.dryRun, FLAGS.attach, ...SIGNING, FLAGS.signPublished],
      uses: TARGETS,
    },
    resume: {
      summary: "Allow the withdrawn releases to be published again.",
      examples: ["resume --variant latest"],
      flags: [FLAGS.dryRun],
      uses: [FLAGS.variant, FLAGS.os, FLAGS.registry],
    },
    graph: {
      summary: "Show which image is built from which.",
      examples: ["graph --projects ~/images --format mermaid"],
      flags: [FLAGS.graphFormat, ...FLEET],
      uses: [FLAGS.arch, FLAGS.registry],
    },
  },
  "Commands for Inspecting Images": {
    sbom: {
      summary: "List the packages in the built images.",
      examples: ["sbom --format cyclonedx,spdx"],
      flags: [FLAGS.sbomFormat, FLAGS.embed],
      uses: IMAGES,
    },
    audit: {
      summary: "Find known vulnerabilities in the built images, the published ones, or an SBOM file.",
      examples: ["audit --published --format sarif"],
      operand: { name: "FILE", mayBeFile: true },
      flags: [FLAGS.published, FLAGS.auditFormat, ...FLEET],
      uses: IMAGES,
    },
    diff: {
      summary:
        "Compare the built images with the published ones, or any two images or SBOM files. Use previous for the release before the current one.",
      examples: ["diff ghcr.io/example/app:1.4 ghcr.io/example/app:1.5 --format markdown"],
      operand: { name: "OLD NEW", mayBeFile: true, alone: "previous" },
      flags: [FLAGS.diffFormat, FLAGS.files],
      uses: IMAGES,
    },
    analyze: {
      summary: "Say why an image is large, and what it could do without.",
      examples: ["analyze ghcr.io/example/app:latest"],
      operand: { name: "IMAGE" },
      flags: [FLAGS.infoJson, FLAGS.thresholdMb, FLAGS.skipContainer, FLAGS.pullFirst],
      uses: IMAGES,
    },
  },
  "Commands for This Machine": {
    "ci-prepare": {
      standalone: true,
      summary: "Set up a FreeBSD host to build and test. Needs root.",
      examples: ["ci-prepare --dry-run"],
      flags: [FLAGS.compose, FLAGS.backend, FLAGS.resetStorage, FLAGS.yes, FLAGS.dryRun],
    },
    "ci-test-env": {
      standalone: true,
      aliases: ["doctor"],
      summary: "Check that this host can build and test, and say how to fix what is wrong.",
      examples: ["doctor"],
      flags: [FLAGS.checksJson],
      uses: HOSTS,
    },
    prune: {
      standalone: true,
      summary: "Remove old build images, kept containers, the volumes of dbuild run, and the leftovers of killed runs.",
      examples: ["prune --dry-run"],
      flags: [FLAGS.dryRun, FLAGS.yesOrForce, ...FLEET],
      uses: [FLAGS.variant, FLAGS.registry, ...HOSTS],
    },
  },
  "Help Commands": {
    help: {
      standalone: true,
      summary: "Show help for dbuild or for one command.",
      examples: ["help test"],
      operand: { name: "COMMAND" },
    },
    man: {
      standalone: true,
      summary: "Print the manual page.",
      examples: ["man > dbuild.1"],
    },
    schema: {
      standalone: true,
      summary: "Print the config file's JSON Schema.",
      examples: ["schema > dbuild.schema.json"],
    },
    completions: {
      standalone: true,
      summary: "Print the completion script for bash, zsh or fish.",
      examples: ["completions fish > ~/.config/fish/completions/dbuild.fish"],
      operand: { name: "SHELL", choices: ["bash", "zsh", "fish"] },
    },
  },
} satisfies Record<string, Record<string, Entry>>;

/** The name of a command. */
export type CommandName = { [Title in keyof typeof GROUPS]: keyof typeof GROUPS[Title] }[keyof typeof GROUPS];

/** The other spelling of a command's `--format json`, or of its switch `--json`. */
function otherJsonSpelling(flags: readonly Flag[]): Flag[] {
  if (flags.some(({ name, choices }) => name === "format" && choices?.includes("json"))) return [FLAGS.asJson];
  return flags.some(({ name, value }) => name === "json" && !value) ? [FLAGS.plainFormat] : [];
}

/** Every command, in the order of the help. */
export const COMMANDS: readonly Command[] = Object.entries(GROUPS).flatMap(([group, entries]) =>
  Object.entries<Entry>(entries).map(([name, { flags = [], uses = [], ...entry }]) => (
    { ...entry, name: name as CommandName, group, uses, flags: [...flags, ...otherJsonSpelling(flags)] }
  ))
);

/** The commands under each heading of the help. */
export const COMMAND_GROUPS: ReadonlyMap<string, readonly Command[]> = Map.groupBy(COMMANDS, ({ group }) => group);
