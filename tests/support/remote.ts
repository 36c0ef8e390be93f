import assert from "node:assert/strict";
import { LAB, labTest, leftovers, podman } from "./lab.ts";
import { eventually, exists, ROOT, sh, start } from "./shell.ts";

const running = new Set();

/** A test after which nothing may be left, here or on any host that still runs. */
export function remoteTest(name, body) {
  labTest(name, async () => {
    await body();
    for (const host of running) assert.deepEqual(await leftovers(host.env), [], `left on ${host.name}`);
  });
}

/** Serves this machine's own store on a TCP port. */
export async function startTcpService() {
  const env = { CONTAINER_HOST: "tcp://127.0.0.1:8999" };
  const service = start(["podman", "system", "service", "--time=0", env.CONTAINER_HOST]);
  await eventually(async () => (await start(["podman", "version"], { env }).done).code === 0);
  return {
    env,
    async [Symbol.asyncDispose]() {
      service.kill("SIGTERM");
      await service.done;
    },
  };
}

/** Starts a real podman service with a store of its own, and adds it as the connection `hostNUMBER`. */
export async function startHost(number, transport) {
  if (!exists(`${LAB}/ssh_key`)) {
    await sh(`ssh-keygen -q -t ed25519 -N '' -f ${LAB}/ssh_key; mkdir -p -m 700 ~/.ssh; touch ~/.ssh/known_hosts`);
  }
  const child = new Deno.Command(`${ROOT}/tests/support/remote_host.sh`, {
    args: [String(number)],
    stdout: "null",
    stderr: "null",
  }).spawn();
  child.unref();
  const [name, dir] = [`host${number}`, `${LAB}/host${number}`];
  await eventually(() => exists(`${dir}/podman.sock`));
  const socket = `unix://${dir}/podman.sock`;
  const uri = transport === "ssh" ? `ssh://root@10.98.${number}.2:22${dir}/podman.sock` : socket;
  if (transport === "ssh") await sh(`echo "10.98.${number}.2 $(cat ${LAB}/ssh_key.pub)" >>~/.ssh/known_hosts`);
  // A socket stands for this machine, so its containers are within reach. Those behind sshd are not.
  else await sh(`ip route add 10.97.${number}.0/24 via 10.98.${number}.2`);
  const flags = transport === "ssh" ? [`--identity=${LAB}/ssh_key`, `--socket-path=${dir}/podman.sock`] : [];
  await podman("system", "connection", "add", ...flags, name, uri.replace(/(?<=:22)\/.*/, ""));
  // podman 4.3 stores an ssh:// address without its socket.
  await sh(`sed -i 's|"ssh://root@10.98.${number}.2:22"|"${uri}"|' /etc/containers/containers.conf`);
  const host = {
    name,
    dir,
    uri,
    env: { CONTAINER_HOST: socket },
    /** The build tags of a project in its store. */
    built: async (project) =>
      (await sh(`podman images --format '{{.Repository}} {{.Tag}}' | sed -n 's,^.*/${project.name} build-,,p' | sort`, {
        env: { CONTAINER_HOST: socket },
      }))
        .split("\n").filter(Boolean),
    async kill() {
      running.delete(host);
      child.ref();
      child.kill("SIGKILL");
      await child.status;
    },
  };
  running.add(host);
  return host;
}
