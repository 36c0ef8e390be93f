import { resolve } from "node:path";
import { firstFew } from "../../core/text.ts";
import { strayData } from "../observe/file_names.ts";
import type { Rule } from "./rule.ts";

export const dataOutsideVolumes: Rule = {
  name: "stray-data",
  gate: "restart",
  severity: "warn",
  summary: "The app writes a database or other data outside its volumes.",
  remedy: "Point the app at a folder in a volume, or declare that folder a VOLUME.",
  find({ spec, first: { addedPaths = [] } }) {
    const stray = strayData(addedPaths, spec.volumes.map(({ target }) => resolve(target)));
    return stray.length > 0
      ? [{ message: `writes data outside its volumes, where a new image loses it: ${firstFew(stray)}` }]
      : [];
  },
};

export const unseededUpgrade: Rule = {
  name: "unseeded-upgrade",
  gate: "upgrade",
  severity: "warn",
  summary: "The seed fails on the published image, so the upgrade is tested without the checks.",
  remedy: "Nothing is needed if the seed uses what only the new version has.",
  compare: (_, { first: { seedFailure } }) =>
    seedFailure ? [{ message: `it is not checked on the old data, because ${seedFailure}` }] : [],
};
