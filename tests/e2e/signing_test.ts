import assert from "node:assert/strict";
import { GHCR, HUB, importArchBases, LAB, labTest, multiArchApp, webApp } from "../support/lab.ts";
import { ghcr, hub } from "../support/registry.ts";
import { expectExit, pathWith, sh, start } from "../support/shell.ts";

const GNUPGHOME = `${LAB}/gnupg`;
await importArchBases();
await sh(
  `mkdir -m 700 $GNUPGHOME; cd $LAB; echo 'open sesame' >passphrase; echo wrong >wrong-passphrase; echo 's2k-count 65536' >$GNUPGHOME/gpg-agent.conf
  for name in right wrong; do
    gpg --batch --pinentry-mode loopback --passphrase-file passphrase --quick-gen-key $name@example.invalid rsa2048 sign 2>/dev/null
    gpg --export $name@example.invalid >$name.gpg
  done
  gpgconf --kill gpg-agent; rm -rf /etc/containers/registries.d; mkdir /etc/containers/registries.d
  echo "default-docker: {lookaside: 'file://$LAB/signatures'}" >/etc/containers/registries.d/lab.yaml
  echo lab-ghcr-token | skopeo login --authfile consumer.json -u lab-user --password-stdin ghcr.io
  echo lab-hub-token | skopeo login --authfile consumer.json -u lab-hub --password-stdin docker.io`,
  { env: { GNUPGHOME } },
);

function pull(reference, requirement, flags = []) {
  Deno.writeTextFileSync(`${LAB}/policy.json`, JSON.stringify({ default: [requirement] }));
  return start([
    "podman",
    "pull",
    "-q",
    `--signature-policy=${LAB}/policy.json`,
    `--authfile=${LAB}/consumer.json`,
    ...flags,
    reference,
  ]).done;
}
const signedBy = (name) => ({ type: "signedBy", keyType: "GPGKeys", keyPath: `${LAB}/${name}.gpg` });

labTest("every tag, list and mirror copy is signed under its own name", async () => {
  const project = multiArchApp({}, { env: { ...GHCR, ...HUB, GNUPGHOME } });
  const signing = `--sign-by right@example.invalid --sign-passphrase-file ${LAB}/passphrase`;
  await project.ok("build");
  await project.fails(
    `push --sign-by right@example.invalid --sign-passphrase-file ${LAB}/wrong-passphrase`,
    /cannot sign with the given key/,
  );
  await project.fails("push --sign-by nobody@example.invalid", /cannot sign/);
  assert.deepEqual(await ghcr.tags(project), []);
  await project.ok(`push ${signing}`);
  await project.ok(`ci-run --arch aarch64 ${signing}`, { env: { DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  await project.ok(`manifest ${signing}`);
  for (const registry of [ghcr, hub]) {
    const name = `${registry.host}/org/${project.name}`;
    const tags = await registry.tags(project);
    assert.equal(tags.length, 6);
    for (const tag of tags) expectExit(await pull(`${name}:${tag}`, signedBy("right")), 0);
    expectExit(await pull(`${name}:latest`, signedBy("right"), ["--arch=arm64"]), 0);
    expectExit(await pull(`${name}:latest`, signedBy("wrong")), 125, /rejected/);
  }
});

labTest("a sigstore key is handed to skopeo for every tag", async () => {
  const project = webApp({}, { env: { ...GHCR, ...HUB } }).write({ key: "" });
  // Debian builds skopeo without sigstore, so this one notes the key and copies without it.
  const skopeo = `for a; do shift; case $a in --sign-by-sigstore*) key=$a;; *) set -- "$@" "$a";; esac; done
    [ -z "$key" ] || echo "$key $a" >>${
    project.path("signed")
  }; case "$*" in *--sign-identity*) exit 0;; esac; exec /usr/bin/skopeo "$@"`;
  await project.ok("build");
  await project.ok("push --sign-by-sigstore-private-key key", { env: { PATH: pathWith({ skopeo }) } });
  const references = ["docker.io", "ghcr.io"].flatMap((host) =>
    ["1.2.3", "latest"].map((tag) => `${host}/org/${project.name}:${tag}`)
  );
  const signed = project.read("signed").split("\n").filter((line) => line.includes("docker://")).sort();
  assert.deepEqual(
    signed,
    references.map((name) => `--sign-by-sigstore-private-key=${project.path("key")} docker://${name}`),
  );
  await project.exits(2, "push --sign-by a --sign-by-sigstore-private-key key", /not both/);
});

const generateKey = (name) =>
  start(["skopeo", "generate-sigstore-key", `--output-prefix=${LAB}/${name}`, `--passphrase-file=${LAB}/passphrase`])
    .done;
// Debian 12 builds skopeo without sigstore.
const hasSigstore = (await generateKey("right")).code === 0 && (await generateKey("wrong")).code === 0;

labTest("sigstore signatures are accepted with the right key, and rejected with a wrong one", async () => {
  await sh("echo 'default-docker: {use-sigstore-attachments: true}' >/etc/containers/registries.d/lab.yaml");
  const project = multiArchApp({}, { env: { ...GHCR, ...HUB } });
  const signing = `--sign-by-sigstore-private-key ${LAB}/right.private --sign-passphrase-file ${LAB}/passphrase`;
  for (const arch of ["amd64", "aarch64"]) {
    await project.ok(`ci-run --arch ${arch} ${signing}`, { env: { DBUILD_COMMIT_MESSAGE: "[skip sbom]" } });
  }
  await project.ok(`manifest ${signing}`);
  const signed = (name) => ({ type: "sigstoreSigned", keyPath: `${LAB}/${name}.pub` });
  for (const host of ["ghcr.io", "docker.io"]) {
    for (const tag of ["latest", "1.2.3", "latest-amd64", "1.2.3-aarch64"]) {
      expectExit(await pull(`${host}/org/${project.name}:${tag}`, signed("right")), 0);
    }
    expectExit(await pull(`${host}/org/${project.name}:latest`, signed("wrong")), 125, /signature/i);
  }
}, { ignore: !hasSigstore });
