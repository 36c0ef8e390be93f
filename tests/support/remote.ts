import { LAB, podman } from "./lab.ts";
import { eventually, exists, ROOT, sh } from "./shell.ts";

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
  return {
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
      child.ref();
      child.kill("SIGKILL");
      await child.status;
    },
  };
}
