import assert from "node:assert/strict";
import { GHCR, HUB, importArchBases, LAB, labTest, multiArchApp } from "../support/lab.ts";
import { ghcr, hub } from "../support/registry.ts";
import { expectExit, sh } from "../support/shell.ts";
import { pull } from "../support/signing.ts";

const GNUPGHOME = `${LAB}/gnupg`;
await importArchBases();
await sh(
  `mkdir -m 700 $GNUPGHOME; cd $LAB; echo 's2k-count 65536' >$GNUPGHOME/gpg-agent.conf
  for name in right wrong; do
    gpg --batch --pinentry-mode loopback --passphrase-file passphrase --quick-gen-key $name@example.invalid rsa2048 sign 2>/dev/null
    gpg --export $name@example.invalid >$name.gpg
  done
  gpgconf --kill gpg-agent; rm -rf /etc/containers/registries.d; mkdir /etc/containers/registries.d
  echo "default-docker: {lookaside: 'file://$LAB/signatures'}" >/etc/containers/registries.d/lab.yaml`,
  { env: { GNUPGHOME } },
);

const signedBy = (name) => ({ type: "signedBy", keyType: "GPGKeys", keyPath: `${LAB}/${name}.gpg` });

labTest("every tag, list and mirror copy is signed under its own name", async () => {
  const project = multiArchApp({}, {
    env: { ...GHCR, ...HUB, GNUPGHOME, DBUILD_COMMIT_MESSAGE: "[skip sbom] [skip test]" },
  });
  const signing = `--sign-by right@example.invalid --sign-passphrase-file ${LAB}/passphrase`;
  await project.ok("build");
  await project.fails(
    `push --sign-by right@example.invalid --sign-passphrase-file ${LAB}/wrong-passphrase`,
    /cannot sign with the given key/,
  );
  await project.fails("push --sign-by nobody@example.invalid", /cannot sign/);
  assert.deepEqual(await ghcr.tags(project), []);
  await project.ok(`push ${signing}`);
  await project.ok(`ci-run --arch aarch64 ${signing}`);
  await project.ok(`manifest ${signing}`);
  await project.ok(`outdated --check ${signing}`);
  assert.match((await project.ok(`outdated ${signing.replace("right", "wrong")}`)).stdout, /not signed with this key/);
  for (const registry of [ghcr, hub]) {
    const name = `${registry.host}/org/${project.name}`;
    const tags = await registry.tags(project);
    assert.equal(tags.length, 6);
    for (const tag of tags) expectExit(await pull(`${name}:${tag}`, signedBy("right")), 0);
    expectExit(await pull(`${name}:latest`, signedBy("right"), ["--arch=arm64"]), 0);
    expectExit(await pull(`${name}:latest`, signedBy("wrong")), 125, /rejected/);
  }
});
