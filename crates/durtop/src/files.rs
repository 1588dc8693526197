//! What the commands that read files have in common.

use std::path::Path;

use durtop_core::{Error, Result};

use crate::output::tell;

/// Fails if `output` is one of `inputs`, under whichever name.
pub fn refuse_to_overwrite(output: Option<&Path>, inputs: &[impl AsRef<Path>]) -> Result<()> {
    let Some(output) = output else {
        return Ok(());
    };
    // Only a regular file that exists has contents to lose. A terminal may well be on both ends.
    let Some(target) = output.canonicalize().ok().filter(|path| path.is_file()) else {
        return Ok(());
    };
    let is_target = |input: &Path| input.canonicalize().is_ok_and(|path| path == target);
    if inputs.iter().any(|input| is_target(input.as_ref())) {
        return Err(Error::invalid(format!(
            "{} is an input; write the answer to another file",
            output.display()
        )));
    }
    Ok(())
}

/// Tells the user what the reader guessed or left out.
pub fn warn_of(warnings: Vec<String>) {
    for warning in warnings {
        tell(format_args!("warning: {warning}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_input_is_not_overwritten_under_another_name() {
        let folder = tempfile::tempdir().unwrap();
        let [data, link, old, new] =
            ["data", "link", "old", "new"].map(|name| folder.path().join(name));
        std::fs::write(&data, "").unwrap();
        std::fs::write(&old, "").unwrap();
        std::os::unix::fs::symlink(&data, &link).unwrap();
        let check = |output: &Path| refuse_to_overwrite(Some(output), &[Path::new("-"), &data]);

        let refusal = check(&link).unwrap_err().to_string();
        assert!(refusal.ends_with("/link is an input; write the answer to another file"));
        assert_eq!(check(&old), Ok(()));
        assert_eq!(check(&new), Ok(()));
    }

    #[test]
    fn a_device_may_be_both_input_and_output() {
        let device = Path::new("/dev/null");
        assert_eq!(refuse_to_overwrite(Some(device), &[device]), Ok(()));
    }
}
