import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { GHCR, LAB, labTest, NEEDS_CURRENT, podman } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { purls } from "../support/sbom.ts";
import { assertValid } from "../support/schemas.ts";
import { DATA, pathWith, sh } from "../support/shell.ts";

const DATABASE = "root/var/db/pkg/local.sqlite";
const WITHOUT_TRIVY = { PATH: pathWith({}, { without: ["trivy"] }) };

function pkgDatabase(path) {
  const database = new DatabaseSync(path);
  database.exec(`PRAGMA journal_mode = WAL;
    CREATE TABLE packages (id, origin, name, version, "desc", arch);
    CREATE TABLE licenses (id, name); CREATE TABLE pkg_licenses (package_id, license_id); CREATE TABLE deps (origin, name, version, package_id);
    INSERT INTO packages VALUES (1, 'ftp/curl', 'curl', '8.1_1,2', '', 'FreeBSD:15:amd64'), (2, 'base', 'FreeBSD-runtime', '15.1', '', 'FreeBSD:15:amd64');
    INSERT INTO licenses VALUES (1, 'MIT'), (2, 'BSD2CLAUSE'); INSERT INTO pkg_licenses VALUES (1, 1), (1, 2);
    INSERT INTO deps VALUES ('base', 'FreeBSD-runtime', '15.1', 1), ('x/gone', 'gone', '1', 1)`);
  database.close();
  return Deno.readFileSync(path);
}
const database = pkgDatabase(`${LAB}/host.sqlite`);

/** An image that cannot run, with FreeBSD and npm packages. */
async function builtImage(files = {}, prepare = "") {
  const project = new Project({
    Containerfile: "FROM scratch\nCOPY root /\n",
    "root/app/version": "v3",
    "root/app/node_modules/@scope/left/package.json": { name: "@scope/left", version: "1.0.0", license: "MIT" },
    "root/app/node_modules/other/node_modules/@scope/left/package.json": { name: "@scope/left", version: "2.0.0" },
    "root/app/copy/node_modules/@scope/left/package.json": { name: "@scope/left", version: "2.0.0" },
    [DATABASE]: database,
    ...files,
  });
  await sh(prepare, { cwd: project.dir });
  await project.ok("build");
  return project;
}
const CURL = "pkg:generic/curl@8.1_1%2C2?arch=amd64&distro=freebsd-15&os=freebsd";
const RUNTIME = "pkg:generic/FreeBSD-runtime@15.1?arch=amd64&distro=freebsd-15&os=freebsd";
const ALL = [RUNTIME, CURL, "pkg:npm/%40scope/left@1.0.0", "pkg:npm/%40scope/left@2.0.0"];

labTest("the default is CycloneDX with origins, licences, dependencies and second versions", async () => {
  const project = await builtImage();
  await project.ok("sbom");
  const bom = project.sbom();
  assert.deepEqual(purls(bom), ALL);
  assert.deepEqual(bom.components[1].licenses.map(({ license }) => license.name), ["BSD2CLAUSE", "MIT"]);
  assert.equal(bom.components[1].properties[0].value, "ftp/curl");
  assert.deepEqual(bom.dependencies.find(({ ref }) => ref === CURL).dependsOn, [RUNTIME]);
  assert.equal(bom.metadata.component.hashes, undefined);
  assert.doesNotMatch(bom.metadata.component.purl, /sha256/);
  assert.equal(bom.compositions, undefined);
}, NEEDS_CURRENT);

labTest("whole and incomplete documents are valid under the official schema", async () => {
  const project = await builtImage();
  for (const env of [{}, WITHOUT_TRIVY]) {
    await project.ok("sbom", { env });
    assertValid(
      project.sbom(),
      "cyclonedx/bom-1.6.schema.json",
      "cyclonedx/spdx.schema.json",
      "cyclonedx/jsf-0.82.schema.json",
    );
  }
}, { ignore: !DATA });

labTest("--format all writes the files that workflows read, and --embed keeps labels and verdict", async () => {
  const project = await builtImage({ [CONFIG]: { build: { architectures: ["amd64", "aarch64"] } } });
  await podman("tag", `localhost/${project.name}:build-latest`, `ghcr.io/org/${project.name}:build-latest`);
  project.env = GHCR;
  await project.fails("test");
  await project.ok("sbom --format all --embed");
  const { generated: _, packages, ...summary } = project.sbom("latest-amd64-sbom");
  assert.deepEqual(summary, {
    image: project.name,
    tag: "latest-amd64",
    arch: "amd64",
    app_version: "v3",
    source: "upstream",
    summary: { freebsd: 2, dotnet: 0, go: 0, java: 0, node: 2, php: 0, python: 0, ruby: 0, rust: 0, total: 4 },
  });
  assert.deepEqual(packages.node[0], { name: "@scope/left", version: "1.0.0", purl: ALL[2] });
  assert.deepEqual(purls(project.sbom("latest-amd64-cyclonedx")), ALL);
  const spdx = project.sbom("latest-amd64-spdx");
  assert.deepEqual(spdx.packages.slice(1).map(({ externalRefs }) => externalRefs[0].referenceLocator), ALL);
  assert.equal(spdx.relationships.map(({ relationshipType }) => relationshipType[2]).join(""), "SNNNNP");
  const embedded = await sh(
    `ls "$(podman image mount ghcr.io/org/${project.name}:build-latest)/usr/share/sbom"; podman image unmount -a >/dev/null`,
  );
  assert.equal(embedded, `${project.name}-latest-amd64-cyclonedx.json\n${project.name}-latest-amd64-spdx.json`);
  await project.fails("push", /failed its test/);
  await project.ok("push --force");
  assert.ok((await ghcr.tags(project)).includes("3-amd64"));
}, NEEDS_CURRENT);

labTest("what is missing is said and marked: Java without its database, and no trivy", async () => {
  const project = await builtImage(
    {},
    `cd root/app; mkdir -p META-INF/maven/org.x/lib
    printf 'groupId=org.x\\nartifactId=lib\\nversion=1.5\\n' >META-INF/maven/org.x/lib/pom.properties; bsdtar --format zip -cf lib.jar META-INF`,
  );
  await project.ok("sbom", /Java archives that do not name themselves are missing/);
  assert.deepEqual([purls(project.sbom()), project.sbom().compositions[0].aggregate], [
    ALL.toSpliced(2, 0, "pkg:maven/org.x/lib@1.5"),
    "incomplete",
  ]);
  await project.ok("sbom", /trivy is not installed/, { env: WITHOUT_TRIVY });
  assert.deepEqual([purls(project.sbom()), project.sbom().compositions[0].aggregate], [ALL.slice(0, 2), "incomplete"]);
}, NEEDS_CURRENT);

labTest(
  "a digest is named once the image is pushed, and syft and trivy read packages and licences from both formats",
  async () => {
    const project = await builtImage();
    project.env = GHCR;
    await project.ok("--push --force");
    await project.ok("sbom --format cyclonedx,spdx");
    assert.equal(
      `sha256:${project.sbom("latest-cyclonedx").metadata.component.hashes[0].content}`,
      (await ghcr.manifest(project, "latest")).digest,
    );
    assert.equal(project.sbom("latest-spdx").packages[2].licenseDeclared, "BSD-2-Clause AND MIT");
    for (const format of ["cyclonedx", "spdx"]) {
      const file = project.path(`sbom-results/${project.name}-latest-${format}.json`);
      const { artifacts } = JSON.parse(
        await sh(["syft", "convert", file, "-o", "syft-json"], { env: { SYFT_CHECK_FOR_APP_UPDATE: "false" } }),
      );
      assert.match(JSON.stringify(artifacts.find(({ name }) => name === "curl").licenses), /MIT/, format);
      const { Results } = JSON.parse(
        await sh(["trivy", "sbom", "--quiet", "--scanners=license", "--format=json", "--skip-version-check", file]),
      );
      const left = Results.flatMap(({ Packages = [] }) => Packages).find(({ Name, Version }) =>
        Name === "@scope/left" && Version === "1.0.0"
      );
      assert.deepEqual(left.Licenses, ["MIT"], format);
    }
  },
  NEEDS_CURRENT,
);

labTest("a failing trivy or database is an error, never an empty list", async () => {
  const project = await builtImage();
  await project.fails("sbom", /cannot scan the image with trivy[^]*out of memory/, {
    env: { PATH: pathWith({ trivy: "echo out of memory >&2; exit 1" }) },
  });
  await project.fails("sbom", /other than a CycloneDX/, { env: { PATH: pathWith({ trivy: "true" }) } });
  assert.ok(!project.has("sbom-results"));
  await (await builtImage({ [DATABASE]: "not a database, whatever its name says" })).fails(
    "sbom",
    /cannot read \/var\/db\/pkg\/local.sqlite/,
  );
});

labTest("links in the image never lead to the host's files, mounted or exported", async () => {
  const host = new Project({ "node_modules/secret/package.json": { name: "secret", version: "1.0.0" } }).dir;
  const links =
    `ln -sf ${LAB}/host.sqlite ${DATABASE}; rm -r root/app; mkdir -p root/a/node_modules/b; ln -s ${host} root/host
    ln -s ${host}/node_modules/secret/package.json root/a/node_modules/b/`;
  const project = await builtImage({}, links);
  for (const env of [{}, { PATH: pathWith({}, { without: ["buildah"] }) }]) {
    await project.ok("sbom", /the image has no \/var\/db\/pkg/, { env });
    assert.deepEqual(purls(project.sbom()), []);
  }
});
