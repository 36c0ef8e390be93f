import assert from "node:assert/strict";
import { importArchBases, inspect, LAB, labTest, NEEDS_CURRENT, podman, variants } from "../support/lab.ts";
import { CONFIG, Project } from "../support/project.ts";
import { pathWith, sh } from "../support/shell.ts";

const FROM = "FROM localhost/lab-base\n";
const VERSION = "org.opencontainers.image.version";
const built = (project, tag = "latest") => inspect(`localhost/${project.name}:build-${tag}`);

labTest("arguments reach the build as text, on the host's network, and the image is labelled", async () => {
  const odd = `a "b" $c, 'd' -e`;
  const project = new Project({
    Containerfile: `${FROM}ARG FREEBSD_ARCH PKG_NAME A B\nLABEL seen="$FREEBSD_ARCH|$PKG_NAME|$A|$B"\n` +
      "RUN mkdir /app; echo ' v2.1 ' >/app/version; ip address | grep -q 10.99.0.2 && echo on the host network\n",
    [CONFIG]: {
      build: { pkg_name: "p", ...variants({ tag: "x", args: { A: odd, B: "1" }, arch_args: { x86_64: { B: "2" } } }) },
    },
    "compose.yaml": { "x-daemonless": { description: odd } },
  });
  const revision = await project.commit();
  const { stdout } = await project.ok("build", /^on the host network$/m, { env: { SOURCE_DATE_EPOCH: "86400" } });
  assert.equal(stdout, "");
  const { Labels: { "io.buildah.version": _, ...labels }, Annotations } = await built(project, "x");
  assert.deepEqual(labels, {
    seen: `amd64|p|${odd}|2`,
    "io.daemonless.variant": "x",
    "org.opencontainers.image.created": "1970-01-02T00:00:00Z",
    "org.opencontainers.image.revision": revision,
    [VERSION]: "v2.1",
  });
  assert.equal(Annotations["org.opencontainers.image.description"], odd);
  await project.fails("build", /SOURCE_DATE_EPOCH is "soon"/, { env: { SOURCE_DATE_EPOCH: "soon" } });
});

labTest("a parent's version never passes for ours, and only auto_version: false turns ours off", async () => {
  const project = new Project({
    Containerfile: `${FROM}LABEL ${VERSION}=parent\n`,
    "Containerfile.v": `${FROM}COPY version /app/\n`,
    version: "7\n",
    [CONFIG]: {
      build: variants("none", { tag: "on", containerfile: "Containerfile.v" }, {
        tag: "off",
        containerfile: "Containerfile.v",
        auto_version: false,
      }),
    },
  });
  await project.ok("build", /:none has no version in \/app\/version/);
  for (const [tag, version] of [["none", ""], ["on", "7"], ["off", ""]]) {
    assert.equal((await built(project, tag)).Labels[VERSION], version);
  }
});

labTest("a link to the version stays inside the image, with and without buildah", async () => {
  Deno.writeTextFileSync(`${LAB}/version`, "host");
  const project = new Project({
    Containerfile:
      `${FROM}RUN mkdir -p /app ${LAB}; echo image >${LAB}/version; ln -s ../../../../../../..${LAB}/version /app/\n`,
  });
  for (const env of [{}, { PATH: pathWith({}, { without: ["buildah"] }) }]) {
    await project.ok("build", /version image,/, { env });
  }
});

labTest("a base image that this host cannot run still gives FreeBSD's version", async () => {
  const project = new Project({
    Containerfile: "FROM scratch\nCOPY freebsd-version /bin/\n",
    "freebsd-version": '#!/bin/sh\nset -e\nUSERLAND_VERSION="15.1-RELEASE-p2"\n',
    [CONFIG]: { type: "base", build: { architectures: ["riscv"] } },
  });
  await project.ok("build");
  const { Architecture, Labels } = await built(project);
  assert.deepEqual([Architecture, Labels[VERSION]], ["riscv64", "15.1-RELEASE-p2"]);
});

labTest("the host's architecture is the default, and a result of another is refused", async () => {
  await importArchBases();
  const project = new Project({
    Containerfile: "FROM scratch\nCOPY Containerfile /\n",
    [CONFIG]: { build: { architectures: ["arm64", "x64"] } },
  });
  await project.ok("build");
  assert.equal((await built(project)).Architecture, "amd64");
  await project.ok("build --arch arm64");
  const good = await built(project);
  assert.equal(good.Architecture, "arm64");
  await project.write({ Containerfile: "FROM localhost/base-aarch64\n" }).fails(
    "build",
    /should be amd64, but the image is arm64/,
  );
  assert.equal((await built(project)).Id, good.Id);
});

labTest("the token is a build secret, masked across writes, and in neither argv nor the image", async () => {
  const project = new Project({
    Containerfile:
      `${FROM}RUN --mount=type=secret,id=github_token f=/run/secrets/github_token; printf 'got '; head -c 5 $f; sleep 0.2; tail -c +6 $f\n`,
  });
  const PATH = pathWith({ podman: `echo "$@" >>${LAB}/argv; exec /usr/local/bin/podman "$@"` });
  const { stderr } = await project.ok("-v build", /got \*\*\*/, { env: { GITHUB_TOKEN: "s3cr3t-token", PATH } });
  assert.doesNotMatch(stderr + Deno.readTextFileSync(`${LAB}/argv`), /s3cr3|t-token/);
  assert.doesNotMatch(
    await sh(`podman save localhost/${project.name}:build-latest | grep -ac s3cr3t || true`),
    /[1-9]/,
  );
});

labTest("a build whose staging folder another podman takes is run again, and a failed step is not", async () => {
  const project = new Project({ Containerfile: `${FROM}RUN mkdir /many; cd /many; seq 500 | xargs touch\n` });
  // The real podman builds until the theft has hit it, so the failure and its words are its own.
  const PATH = pathWith({
    podman: `[ "$1" = build ] && mkdir ${LAB}/raced 2>/dev/null || exec /usr/local/bin/podman "$@"
      staged=/var/lib/containers/storage/overlay/tempdirs/temp-dir-*/0-addition
      while :; do for dir in $staged; do [ -d "$dir" ] && mv "$dir" "$(mktemp -du)"; done; done >/dev/null 2>&1 &
      while /usr/local/bin/podman "$@" --no-cache; do :; done
      kill $!; exit 125`,
  });
  await project.ok("build", /cannot build Containerfile yet; trying again.*\n.*no such file/, { env: { PATH } });
  assert.equal(await podman("run", "--rm", (await built(project)).Id, "sh", "-c", "ls /many | wc -l"), "500");

  project.write({ Containerfile: `${FROM}RUN echo Error: layer not known; false\n` });
  assert.doesNotMatch((await project.fails("build", /building at STEP/)).stderr, /trying again/);
}, NEEDS_CURRENT);

labTest("cache_dirs are mounted, and --no-cache drops them and the layers", async () => {
  const project = new Project({
    Containerfile: `${FROM}RUN echo ran-$((1+1)); mkdir -p /cache; echo x >>/cache/runs\n`,
    [CONFIG]: { build: variants({ tag: "latest", cache_prefix: `${LAB}/cache`, cache_dirs: ["pkg:/cache"] }) },
  });
  await project.ok("build", /ran-2/);
  assert.doesNotMatch((await project.ok("build")).stderr, /ran-2/);
  await project.ok("build --no-cache", /ran-2/);
  assert.equal(Deno.readTextFileSync(`${LAB}/cache/pkg/runs`), "x\n");
});

labTest("--parallel builds side by side, with prefixed lines", async () => {
  // Each build waits for the other's file, so one after the other could not finish.
  const meeting = (tag, other) => ({ tag, args: { ME: tag, OTHER: other }, cache_dirs: [`${LAB}/meet:/meet`] });
  const project = new Project({
    Containerfile:
      `${FROM}ARG ME OTHER\nRUN touch /meet/$ME; until [ -e /meet/$OTHER ]; do sleep 0.1; done; echo met $OTHER\n`,
    [CONFIG]: { build: variants(meeting("a", "b"), meeting("b", "a")) },
  });
  await project.ok("build --parallel", /^\[a\] met b$/m, /^\[b\] met a$/m);
});

labTest("a failed build ends the command, and a missing Containerfile is found before any", async () => {
  const project = new Project({ Containerfile: `${FROM}RUN echo it broke; exit 4\n`, "Containerfile.next": FROM });
  const { stderr } = await project.fails("build", /\[error\] :latest cannot build Containerfile[^]*it broke/);
  assert.doesNotMatch(stderr, /:next/);
  assert.equal(await podman("images", "-q", `localhost/${project.name}`), "");
  project.write({ [CONFIG]: "build:\n  variants:\n    - tag: a\n    - {tag: b, containerfile: Nope}\n" });
  assert.doesNotMatch((await project.fails("build", /:4:13: the variant b needs Nope/)).stderr, /STEP/);
});

labTest("a variant never gets another's ENV or LABEL from the layer cache", async () => {
  const project = new Project({
    Containerfile: "FROM localhost/lab-base\nRUN true\nARG A=none\nENV X=$A\nLABEL x=$A\n",
    [CONFIG]: {
      build: { variants: [{ tag: "one", args: { A: "one" } }, { tag: "two", args: { A: "two" } }, { tag: "none" }] },
    },
  });
  await project.ok("build", /Using cache/);
  for (const tag of ["one", "two", "none"]) {
    const { Config, Labels } = await inspect(`localhost/${project.name}:build-${tag}`);
    assert.deepEqual([Config.Env.at(-1), Labels.x, Labels["io.daemonless.variant"]], [`X=${tag}`, tag, tag]);
  }
});
