// Whether the app works for the `PUID` that a user chooses.

import { isWithin, withFolders } from "../../core/files.ts";
import { isHostPath, isWritable } from "../../project/volumes.ts";
import { CONFIG_DIR } from "../../runtime/volumes.ts";
import { theGate } from "../result.ts";
import { pathKey, type Rule } from "./rule.ts";

export const wrongOwner: Rule = {
  name: "wrong-owner",
  gate: "ownership",
  severity: "fail",
  summary: "The user `bsd`, or a file under `/config`, does not get the ids in `PUID` and `PGID`.",
  remedy:
    "Run the app as bsd, or list the path under cit.puid_ignore. If the image ignores PUID, set cit.puid to false.",
  find: ({ first, secondOwner }) => [
    ...first.wrongOwner ? [{ key: "first", message: first.wrongOwner }] : [],
    ...secondOwner?.wrongOwner ? [{ key: "second", message: secondOwner.wrongOwner, gate: "re-chown" }] : [],
  ],
};

export const secondOwner: Rule = {
  name: "second-owner",
  gate: "re-chown",
  severity: "fail",
  summary: "The app does not come up or stay up with another `PUID`.",
  remedy: "Make the app's files readable by all, and hand its folders to bsd only after 10-usermod has run.",
  find({ first, secondOwner: { failure, isHostFault, forgiven = [] } = {} }) {
    if (isHostFault) return [];
    const trouble = failure
      ? `${theGate(failure)} failed: ${failure.message}`
      : forgiven.find((each) => !first.forgiven?.includes(each));
    return trouble ? [{ message: `with another PUID, ${trouble}`, details: failure?.details }] : [];
  },
};

export const earlyChown: Rule = {
  name: "early-chown",
  gate: "re-chown",
  severity: "fail",
  summary: "The start gives a folder to the ids that `bsd` has in the image, while `PUID` is another.",
  remedy: "Hand the folder to bsd only after 10-usermod has run, in a script with a higher number.",
  find({ secondOwner, files, spec: { env, volumes } }) {
    if (!files?.owner) return [];
    const { uid, folders } = files.owner;
    const { mounted = [], named = [] } = Object.groupBy(
      volumes,
      (volume) => isHostPath(volume.source ?? "") || !isWritable(volume) ? "mounted" : "named",
    );
    // What the first owner had in a volume has been handed over, and the ownership gate judges /config.
    const handedOver = env.PUID === String(uid) ? named.map(({ target }) => target) : [];
    const exempt = [CONFIG_DIR, ...mounted.map(({ target }) => target)];
    const built = new Set(folders.filter((path) => !isWithin(path, handedOver)));
    const given = new Set(
      secondOwner?.firstOwnersFolders?.filter((path) => !built.has(path) && !isWithin(path, exempt)),
    );
    return [...given].filter((path) => withFolders(path).find((part) => given.has(part)) === path).map((path) => ({
      key: pathKey(path),
      message: `with another PUID, its start gives ${path} to uid ${uid}, so the app cannot write there`,
    }));
  },
};
