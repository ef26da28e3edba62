// Whether a query's answer follows from its tables and the connection's settings alone.
import type { Schema } from './schema.js';
import { wordsOf } from './template.js';

const setOf = (words: string) => new Set(words.trim().split(/\s+/));

/** What may come before a parenthesis: keywords, types, and functions of their arguments alone. */
const ALLOWED = setOf(`
  against all and any as between by case distinct div else except exists from having in index
  intersect interval join key lateral like limit match mod not of on or over partition regexp rlike
  row select some straight_join then union using when where xor
  binary char datetime decimal double float cast convert
  avg bit_and bit_or bit_xor count group_concat max min std stddev stddev_pop stddev_samp sum
  var_pop var_samp variance cume_dist dense_rank first_value lag last_value lead nth_value ntile
  percent_rank rank row_number coalesce greatest if ifnull isnull least nullif
  abs acos asin atan atan2 ceil ceiling conv cos crc32 degrees exp floor ln log log10 log2 pi pow
  power radians round sign sin sqrt tan truncate
  ascii bin_to_uuid char_length character_length concat concat_ws elt field find_in_set format
  from_base64 hex instr lcase left length locate lower lpad ltrim md5 mid octet_length position
  regexp_instr regexp_like regexp_replace regexp_substr repeat replace reverse right rpad rtrim sha1
  sha2 strcmp substr substring substring_index to_base64 trim ucase unhex upper uuid_to_bin
  adddate date date_add date_format date_sub datediff day dayofmonth dayofweek dayofyear extract
  from_unixtime hour last_day minute month quarter second str_to_date subdate time timestampadd
  timestampdiff to_days week weekday year yearweek
  json_array json_arrayagg json_contains json_contains_path json_extract json_keys json_length
  json_object json_objectagg json_overlaps json_quote json_search json_type json_unquote json_valid
  json_value st_astext st_asgeojson st_x st_y`);

/** These need no parenthesis to lock, to write, or to go by the time or the session. */
const REFUSED = setOf(`
  for lock into procedure tablesample sql_calc_found_rows sql_no_cache current_date current_time
  current_timestamp current_user current_role localtime localtimestamp utc_date utc_time
  utc_timestamp sysdate nextval currval`);

/** A name before a parenthesis, and the dot before it. A quoted one gives only its last mark. */
const CALLS = /(\.\s*)?(?<![\w$\x80-\uffff])([\w$\x80-\uffff]+)\s*\(|[`?]\s*\(/g;

/** For the template of a query or of a view. No stored function counts as repeatable. */
export function isRepeatable(template: string, { routines }: Schema): boolean {
  if (template.includes('@') || wordsOf(template).some((word) => REFUSED.has(word))) return false;
  return [...template.toLowerCase().matchAll(CALLS)].every(
    ([, dot, name = '']) => !dot && ALLOWED.has(name) && !routines.has(name),
  );
}
