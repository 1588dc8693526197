//! A `QueryRequest` in protobuf's JSON form: a line of a batch, or the body of an HTTP request.

use durtop_core::internal::quoted;
use durtop_core::{Error, Result};
use durtop_proto::v1 as pb;
use serde_json::{Map, Value};

/// Reads the query on one line. As in protobuf, a field that is `null` counts as left out.
pub fn parse_line(line: &[u8]) -> Result<pb::QueryRequest> {
    let fields: Map<String, Value> = serde_json::from_slice(line).map_err(syntax_error)?;
    let mut query = pb::QueryRequest::default();
    for (name, value) in &fields {
        if !value.is_null() {
            Field { name, value }.set_in(&mut query)?;
        }
    }
    Ok(query)
}

/// Reads a whole request, with the fields that a batch has only once.
pub fn parse_request(request: &Value) -> Result<pb::QueryRequest> {
    let fields = request
        .as_object()
        .ok_or_else(|| Error::invalid("a query must be a JSON object"))?;
    let mut query = pb::QueryRequest::default();
    for (name, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
        Field { name, value }.set_in_request(&mut query)?;
    }
    Ok(query)
}

/// The parser sees one line at a time, so its "line 1" would mislead.
fn syntax_error(error: serde_json::Error) -> Error {
    let message = error.to_string();
    Error::invalid(message.replace(" at line 1 column", " at character"))
}

/// One member of a query's object.
struct Field<'a> {
    name: &'a str,
    value: &'a Value,
}

impl Field<'_> {
    fn set_in_request(&self, query: &mut pb::QueryRequest) -> Result<()> {
        match self.name {
            "dataset" => query.dataset = self.text()?,
            "tz" => query.tz = self.text()?,
            "select" => query.select = self.column_names()?,
            "durability" => query.durability = self.flag()?,
            "rival" => query.rival = self.flag()?,
            "claims" => query.claims = self.flag()?,
            "explain" => query.explain = self.flag()?,
            "group_names" | "groupNames" => query.group_names = self.flag()?,
            "snapshot" => {
                query.snapshot = self
                    .text()?
                    .parse()
                    .map_err(|_| self.must_be("a whole number"))?
            }
            "partition" => query.partition = Some(self.partition()?),
            // The rows come as JSON whatever it says.
            "encoding" => drop(self.choice("ENCODING_", pb::Encoding::from_str_name)?),
            _ => self.set_in(query)?,
        }
        Ok(())
    }

    fn partition(&self) -> Result<pb::Partition> {
        let wrong = || self.must_be("an object with index and count");
        let mut partition = pb::Partition::default();
        for (name, value) in self.value.as_object().ok_or_else(wrong)? {
            let number = Field { name, value }.whole_number();
            match name.as_str() {
                "index" => partition.index = number?,
                "count" => partition.count = number?,
                _ => return Err(wrong()),
            }
        }
        Ok(partition)
    }

    fn set_in(&self, query: &mut pb::QueryRequest) -> Result<()> {
        let name = self.name;
        match name {
            "score" => query.score = self.text()?,
            "back" => query.back = self.text()?,
            "ahead" => query.ahead = self.text()?,
            "start" => query.start = self.text()?,
            "end" => query.end = self.text()?,
            "where" => query.r#where = self.text()?,
            "having" => query.having = self.text()?,
            "min_history" | "minHistory" => query.min_history = self.text()?,
            "last" => query.last = self.text()?,
            "per" => query.per = self.text()?,
            "per_offset" | "perOffset" => query.per_offset = self.text()?,
            "sort" => query.sort = self.text()?,
            "limit" => query.limit = Some(self.whole_number()?),
            "lowest" => query.lowest = self.flag()?,
            "complete" => query.complete = self.flag()?,
            "k" => query.k = Some(self.whole_number()?),
            "by" => query.by = self.column_names()?,
            "ties" => query.ties = self.choice("TIES_", pb::Ties::from_str_name)?,
            "algorithm" => {
                query.algorithm = self.choice("ALGORITHM_", pb::Algorithm::from_str_name)?;
            }
            "dataset" | "tz" | "select" | "durability" | "rival" | "snapshot" => {
                return Err(Error::invalid(format!(
                    "{name} holds for the whole batch; give it on the command line"
                )));
            }
            _ => return Err(Error::invalid(format!("unknown field {}", quoted(name)))),
        }
        Ok(())
    }

    /// An integer will do for text, as in `"back": 1000`. A float will not, because a time must
    /// keep every digit.
    fn text(&self) -> Result<String> {
        match self.value {
            Value::String(text) => Ok(text.clone()),
            Value::Number(number) if !number.is_f64() => Ok(number.to_string()),
            _ => Err(self.must_be("text")),
        }
    }

    fn flag(&self) -> Result<bool> {
        let flag = self.value.as_bool();
        flag.ok_or_else(|| self.must_be("true or false"))
    }

    /// Protobuf's JSON allows `10`, `10.0`, `1e1` and `"10"`.
    fn whole_number(&self) -> Result<u32> {
        let number = match self.value {
            Value::String(text) => text.parse().ok(),
            other => other.as_f64(),
        };
        match number {
            // The cast rounds and saturates, so only a whole number in range comes back equal.
            Some(number) if f64::from(number as u32) == number => Ok(number as u32),
            _ => Err(self.must_be("a whole number")),
        }
    }

    fn column_names(&self) -> Result<Vec<String>> {
        serde_json::from_value(self.value.clone())
            .map_err(|_| self.must_be("a list of column names"))
    }

    /// An enum goes by its number, its name, or its spelling on the command line, which lacks the
    /// `prefix`. Whether a number is known is checked with the rest of the query.
    fn choice<T: Into<i32>>(&self, prefix: &str, by_name: fn(&str) -> Option<T>) -> Result<i32> {
        let name = self.text()?.to_uppercase().replace('-', "_");
        if let Ok(number) = name.parse() {
            return Ok(number);
        }
        match by_name(&name).or_else(|| by_name(&format!("{prefix}{name}"))) {
            Some(choice) => Ok(choice.into()),
            None => Err(self.must_be("one of its known values")),
        }
    }

    fn must_be(&self, expected: &str) -> Error {
        let found = match self.value {
            Value::String(text) => quoted(text),
            other => quoted(&other.to_string()),
        };
        Error::invalid(format!("{} must be {expected}, not {found}", self.name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn query(line: &str) -> pb::QueryRequest {
        parse_line(line.as_bytes()).unwrap()
    }

    fn refusal(line: &str) -> String {
        parse_line(line.as_bytes()).unwrap_err().to_string()
    }

    #[test]
    fn an_integer_will_do_for_text_and_null_is_left_out() {
        let expected = pb::QueryRequest {
            score: "v".into(),
            back: "1000".into(),
            by: vec!["team".into()],
            ..Default::default()
        };
        let line = r#"{"score": "v", "back": 1000, "by": ["team"], "tz": null}"#;
        assert_eq!(query(line), expected);
        assert_eq!(
            refusal(r#"{"back": 0.5}"#),
            r#"back must be text, not "0.5""#
        );
    }

    #[test]
    fn k_is_a_whole_number_in_any_spelling() {
        for k in ["10", "10.0", "1e1", r#""10""#] {
            assert_eq!(query(&format!(r#"{{"k": {k}}}"#)).k, Some(10));
        }
        for k in ["1.5", "-1", "4294967296", "true", r#""NaN""#] {
            let refusal = refusal(&format!(r#"{{"k": {k}}}"#));
            assert!(refusal.starts_with("k must be a whole number"), "{k}");
        }
    }

    #[test]
    fn an_enum_has_three_spellings() {
        for ties in ["2", r#""TIES_STRICT""#, r#""strict""#] {
            let query = query(&format!(r#"{{"ties": {ties}}}"#));
            assert_eq!(query.ties(), pb::Ties::Strict);
        }
        let hop = query(r#"{"algorithm": "t-hop"}"#);
        assert_eq!(hop.algorithm(), pb::Algorithm::THop);
    }

    #[test]
    fn faults_are_named() {
        assert_eq!(refusal(r#"{"scor": "v"}"#), r#"unknown field "scor""#);
        assert_eq!(refusal(r#"{"k" 1}"#), "expected `:` at character 6");
    }
}
