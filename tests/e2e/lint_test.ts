import assert from "node:assert/strict";
import { CONFIG, describedApp, Project } from "../support/project.ts";

const findings = async (project, flags = "") =>
  JSON.parse((await project.start(`lint --format json ${flags}`).done).stdout).findings
    .map(({ level, message }) => `${level}: ${message}`).join("\n");

Deno.test("lint warns by the catalogue's rules, and asks for missing fields only of daemonless", async () => {
  const script = "root/etc/services.d/app/run";
  const containerfile = (steps) => ({ Containerfile: `FROM scratch\n${steps}\n` });
  const CASES = [
    [[{ category: "Nonsense" }], /category is "Nonsense"; use /],
    [[{ icon: "note" }], /icon is "note"/],
    [[{}, { environment: ["KEY=1"] }], /does not describe KEY/],
    [[{}, {}, containerfile("RUN pkg install -y a")], /leaves its cache/],
    [[{}, {}, containerfile("RUN pkg clean -ay")], /only cleans up/],
    [[{}, {}, containerfile("ARG BASE_VERSION=15.0")], /15.0, which gets no more patches/],
    [[{}, {}, { [script]: "#!/bin/sh\r\nexec app\r\n" }], /Windows line endings/],
    [[{}, {}, { ".daemonless/logo.svg": '<svg width="900" height="100"></svg>' }], /too wide/],
  ];
  for (const [parts, expected] of CASES) {
    assert.match(await findings(describedApp(...parts)), new RegExp(`^warning: .*${expected.source}`));
  }
  const project = describedApp({ icon: undefined, category: "Media Servers" }, {}, {
    [script]: "#!/bin/sh\nexec app\n",
  });
  assert.equal(await findings(project), "");
  assert.match(await findings(project, "--registry ghcr.io/daemonless"), /lacks icon, upstream_url, user/);
  Deno.chmodSync(project.path(script), 0o644);
  assert.match(await findings(project), /^warning: this script is not executable/);
  assert.equal(await findings(project.write(containerfile("RUN chmod +x /etc/services.d/*/run"))), "");
});

Deno.test("lint finds each kind of mistake with its place, and only errors fail it", async () => {
  const config =
    "build:\n  variants:\n    - {tag: a, containerfile: Nope}\n    - {tag: b, aliases: [a]}\ncit:\n  mode: screenshot\n  compose: true\n  ready: 'up (1'\n  wiat: 1\n";
  const project = new Project({
    [CONFIG]: config,
    "Containerfile.j2": "FROM a",
    ".daemonless/baseline-b.png": "",
    ".daemonless/baseline-old.png": "",
  });
  const { findings } = JSON.parse((await project.fails("lint --format json", /errors: 5, warnings: 4/)).stdout);
  const expected = [
    /warning .*config.yaml:9 cit.wiat is unknown/,
    /error .*:4 the variants a and b both claim/,
    /error .*:3 the variant a needs Nope/,
    /error .*:8 ready .* no regex/,
    /warning .*:6 screenshot mode has no .*baseline-a.png/,
    /warning .*baseline-old.png.* no variant/,
    /error .*baseline-b.png.* not a PNG/,
    /error .*:7 cit.compose is set/,
    /warning Containerfile.* missing/,
  ];
  findings.forEach(({ level, file, line, message }, index) =>
    assert.match(`${level} ${file}:${line} ${message}`, expected[index])
  );
  project.write({ [CONFIG]: "cit:\n  ready: '[plex] Plex is ready'\n", Containerfile: "" });
  assert.match(
    (await project.ok("lint -f github")).stdout,
    /^::warning file=.daemonless\/config.yaml,line=2,col=10::ready .* meant literally/m,
  );
  assert.match(
    (await project.write({ [CONFIG]: "cit:\n\tport: 1" }).fails("lint")).stdout,
    /^.daemonless\/config.yaml:2:1: error: a tab/,
  );
});
