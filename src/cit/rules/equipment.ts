import { lostEquipment } from "../../inventory/programs.ts";
import type { Rule } from "./rule.ts";

export const lostParts: Rule = {
  name: "lost-parts",
  gate: "upgrade",
  severity: "warn",
  summary: "A program on `PATH`, the CA store or a shared library has gone.",
  remedy: "Install its package again.",
  compare({ files: after }, { files: before }) {
    const lost = before && after ? lostEquipment(before.equipment, after.equipment) : [];
    return lost.length > 0 ? [{ message: lost.join("; ") }] : [];
  },
};
