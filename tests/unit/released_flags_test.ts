import assert from "node:assert/strict";
import { parseCommandLine } from "../../src/cli/args.ts";
import { GLOBAL_FLAGS } from "../../src/cli/flags.ts";

const TESTING = "backend strict puid json junit report";
const SIGNING = "sign-by sign-by-sigstore-private-key sign-passphrase-file";

/** The options of each release. A release is added here and never changed. */
const RELEASES = [{
  global: "directory variant arch registry push connection farm local verbose version help",
  commands: {
    "ci-run": `dry-run no-cache parallel ${TESTING} ${SIGNING} prepare yes`,
    build: "dry-run no-cache parallel",
    test: `parallel ${TESTING}`,
    baseline: "output",
    push: `dry-run force json ${SIGNING}`,
    manifest: `allow-partial json ${SIGNING}`,
    promote: "",
    sbom: "format embed",
    info: "",
    detect: "format",
    prune: "dry-run yes",
    init: "name title category type port variants github woodpecker gitlab dry-run",
    generate: "check force",
    "appjail-bundle": "out image-ref force",
    lint: "format",
    "ci-prepare": "compose backend reset-storage yes dry-run",
    "ci-test-env": "json",
  },
}, {
  global: "directory variant arch registry push connection farm local verbose version help quiet",
  commands: {
    "ci-run":
      "dry-run no-cache parallel backend strict puid json junit report sign-by sign-by-sigstore-private-key sign-passphrase-file prepare yes pull reuse-layers build-arg fail-on-warning upgrade wait no-push attach if-outdated projects together",
    "build": "dry-run no-cache parallel pull build-arg attach",
    "test": "parallel backend strict puid json junit report fail-on-warning upgrade wait keep",
    "baseline": "output wait",
    "push": "dry-run force json sign-by sign-by-sigstore-private-key sign-passphrase-file attach fail-on-warning",
    "manifest": "allow-partial json sign-by sign-by-sigstore-private-key sign-passphrase-file fail-on-warning",
    "audit": "published format projects",
    "diff": "format",
    "outdated": "check format report projects build-arg",
    "graph": "format projects",
    "info": "json",
    "detect": "format without-arch if-outdated projects",
    "generate": "check force projects",
    "lint": "format projects",
  },
}, {
  global: "directory variant arch registry push connection farm local verbose version help quiet os",
  commands: {
    "ci-run":
      `dry-run no-cache parallel backend strict puid json junit report ${SIGNING} prepare yes pull reuse-layers build-arg fail-on-warning upgrade wait no-push attach if-outdated projects together allow-older thorough keep-going only except update summary`,
    "build": "dry-run no-cache parallel pull build-arg attach allow-older",
    "test": "parallel backend strict puid json junit report fail-on-warning upgrade wait keep thorough",
    "baseline": "output wait",
    "push": `dry-run force json ${SIGNING} attach fail-on-warning allow-older`,
    "manifest": `allow-partial json ${SIGNING} fail-on-warning allow-older`,
    "repair": `dry-run projects only except attach ${SIGNING} sign-published`,
    "history": "since format projects only except",
    "rollback": `to reason yes dry-run attach ${SIGNING}`,
    "resume": "dry-run",
    "sbom": "format embed",
    "audit": "published format projects only except",
    "diff": "format",
    "outdated": `check format report projects build-arg attach ${SIGNING} only except last-run`,
    "graph": "format projects only except",
    "info": "json",
    "detect": `format without-arch if-outdated projects ${SIGNING} only except`,
    "prune": "dry-run yes projects only except",
    "init": "name title category type port variants github woodpecker gitlab dry-run base",
    "generate": "check force projects only except",
    "appjail-bundle": "out image-ref force",
    "choices": "out",
    "logo": "dark",
    "screenshot": "output wait",
    "lint": "format projects only except",
    "ci-prepare": "compose backend reset-storage yes dry-run",
    "ci-test-env": "json",
  },
}];

Deno.test("every abbreviation that a release accepted keeps its meaning", () => {
  let tried = 0;
  for (const { global, commands } of RELEASES) {
    for (const [command, own] of Object.entries(commands)) {
      const names = `${own} ${global}`.trim().split(" ");
      for (const name of names) {
        const flag = [...parseCommandLine([command]).command.flags, ...GLOBAL_FLAGS].find((flag) => flag.name === name);
        const needed = flag.needs ? [`--${flag.needs}=x`] : [];
        const value = flag.value && !flag.optional ? [flag.choices?.[0] ?? "x"] : [];
        for (let start = name; start; start = start.slice(0, -1)) {
          if (start !== name && names.filter((other) => other.startsWith(start)).length > 1) continue;
          assert.ok(parseCommandLine([command, `--${start}`, ...value, ...needed]).has(flag), `${command} --${start}`);
          tried++;
        }
      }
    }
  }
  assert.ok(tried > 1000);
  assert.throws(() => parseCommandLine(["ci-run", "--pu"]), /--puid, --push or --pull/);
});
