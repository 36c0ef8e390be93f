import { run, stdoutOf } from "../core/process.ts";
import { cleanUp } from "../core/session.ts";
import { CREATING, type Engine, engineOptions, removing } from "./podman/engine.ts";

/** Mounts an image of the local store without running it, at a folder on this machine that root can read. */
export async function mountImage(engine: Engine, id: string): Promise<AsyncDisposable & { path: string }> {
  const name = engine.session.workspace.name("mount");
  const options = { ...engineOptions(engine), ...CREATING };
  const release = (): Promise<void> =>
    cleanUp(engine.session, async () => {
      const finished = await run(["buildah", "rm", name], { ...options, ...removing() });
      if (!/container not known/.test(finished.tail.join("\n"))) stdoutOf(`remove ${name}`, finished);
    });
  try {
    stdoutOf("open the image", await run(["buildah", "from", "--pull=never", `--name=${name}`, id], options));
    const path = stdoutOf("mount the image", await run(["buildah", "mount", name], options)).trim();
    return { path, [Symbol.asyncDispose]: release };
  } catch (error) {
    await release();
    throw error;
  }
}
