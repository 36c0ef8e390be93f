import assert from "node:assert/strict";
import { asUser, LAB, labTest, variants, webApp } from "../support/lab.ts";
import { CONFIG } from "../support/project.ts";
import { ghcr } from "../support/registry.ts";
import { assertListsNpmPackage, NPM_PACKAGE } from "../support/sbom.ts";
import { pathWith, pidIn, sh } from "../support/shell.ts";

// slirp4netns needs the tun device as udev sets it up. This copy exists in the lab's mounts alone.
await sh(`mkdir -p /dev/net; mount -t tmpfs tmpfs /dev/net; mknod -m 666 /dev/net/tun c 10 200
  sed -i /network_config_dir/d /etc/containers/containers.conf`);

labTest(
  "on Linux an ordinary user goes through the pipeline with rootless podman, and neither doas nor sudo",
  async () => {
    const project = await asUser(webApp({ build: variants("latest") }).write(NPM_PACKAGE));
    project.env.PATH = pathWith({ doas: "exit 99", sudo: "exit 99" });
    const ownPodman = (...args) => sh([...project.prefix, "podman", ...args], { env: project.env, cwd: "/" });
    await ownPodman("import", "--change=ENV PATH=/bin", `${LAB}/base.tar`, "localhost/lab-base");
    await project.ok("ci-run", /passed in health mode/);
    assert.deepEqual(await ghcr.tags(project), ["1.2.3", "latest"]);
    assertListsNpmPackage(project);

    await project.write({ [CONFIG]: { cit: { port: 81, wait: 3 } } }).fails("test", /port 81 did not open/);
    project.write({ Containerfile: "FROM localhost/lab-base\nUSER 1000\nRUN echo waiting; exec sleep 987\n" });
    const run = project.start("build");
    await run.says(/^waiting/m);
    // The step has a subordinate user id, and with podman killed it is for dbuild to end.
    Deno.kill(-pidIn(await sh(`pgrep -P ${run.pid} -f "podman.* build "`)), "SIGKILL");
    assert.equal((await run.done).code, 1);
    assert.equal(await ownPodman("ps", "--all", "--external", "--quiet"), "");
  },
);
