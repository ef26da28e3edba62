// The parts of a condition that hold a column to given values.
import type { Source } from './analysis.js';
import type { KeyType, Operand } from './keys.js';
import { fieldsOf, namesOf, type Fields } from './tree.js';

const CASTS: Record<string, KeyType> = {
  int2: 'integer',
  int4: 'integer',
  int8: 'integer',
  uuid: 'uuid',
  text: 'text',
  varchar: 'text',
};

export interface Pin {
  /** The column's name, after its table's if it has that. */
  names: string[];
  operands: Operand[];
}

/** Undefined for anything but a parameter or a constant. */
export function operandOf(node: unknown, source: Source): Operand | undefined {
  if (!source.isOwn) return undefined;
  const param = fieldsOf(node, 'ParamRef');
  if (param) return { param: Number(param.number) - 1 };
  const cast = fieldsOf(node, 'TypeCast');
  if (cast) {
    const { names, typmods } = cast.typeName as Fields;
    const type = Object.hasOwn(CASTS, String(namesOf(names).at(-1))) && !typmods;
    const inner = operandOf(cast.arg, source);
    return type && inner && !inner.cast
      ? { ...inner, cast: CASTS[String(namesOf(names).at(-1))] as KeyType }
      : undefined;
  }
  const constant = fieldsOf(node, 'A_Const');
  if (!constant) return undefined;
  if (constant.isnull) return { constant: null };
  if (source.literals) {
    const literal = source.literals.get(Number(constant.location));
    return literal === undefined ? undefined : { literal };
  }
  const [integer, text] = [fieldsOf(constant, 'ival'), fieldsOf(constant, 'sval')];
  if (integer) return { constant: String((integer.ival as number | undefined) ?? 0) };
  return text && { constant: (text.sval as string | undefined) ?? '' };
}

export function operandsOf(nodes: unknown[], source: Source): Operand[] | undefined {
  const operands = nodes.map((node) => operandOf(node, source));
  return operands.every((operand) => operand !== undefined) ? operands : undefined;
}

/** Every row that meets the condition meets all of these. */
export function pinsOf(condition: unknown, source: Source): Pin[] {
  const logic = fieldsOf(condition, 'BoolExpr');
  if (!logic) return [comparisonOf(fieldsOf(condition, 'A_Expr'), source) ?? []].flat();
  const parts = (logic.args as unknown[]).map((part) => pinsOf(part, source));
  if (logic.boolop === 'AND_EXPR') return parts.flat();
  if (logic.boolop !== 'OR_EXPR') return [];
  // A column that each alternative pins has one of all their values.
  return (parts[0] ?? []).flatMap(({ names }) => {
    const same = parts.map((pins) => pins.find((pin) => pin.names.join('\0') === names.join('\0')));
    return same.every(Boolean)
      ? { names, operands: same.flatMap((pin) => pin?.operands ?? []) }
      : [];
  });
}

function comparisonOf(comparison: Fields | undefined, source: Source): Pin | undefined {
  if (!comparison || namesOf(comparison.name).join() !== '=') return undefined;
  const { kind, lexpr, rexpr } = comparison;
  const isSwapped = kind === 'AEXPR_OP' && !fieldsOf(lexpr, 'ColumnRef');
  const [left, right] = isSwapped ? [rexpr, lexpr] : [lexpr, rexpr];
  const column = fieldsOf(left, 'ColumnRef');
  let operands: Operand[] | undefined;
  if (kind === 'AEXPR_OP') operands = operandsOf([right], source);
  else if (kind === 'AEXPR_IN')
    operands = operandsOf(fieldsOf(right, 'List')?.items as unknown[], source);
  else if (kind === 'AEXPR_OP_ANY') {
    const elements = fieldsOf(right, 'A_ArrayExpr')?.elements as unknown[] | undefined;
    const list = operandOf(right, source);
    operands = elements ? operandsOf(elements, source) : list && [{ ...list, isList: true }];
  }
  return column && operands && { names: namesOf(column.fields), operands };
}
